"""Decoding what arrives over MQTT and SeedLink.

A raw message goes in. Waveforms, picks, readings or commands come out, checked against the site, or an `InputError`
says why not. Read `decoder` first.
"""
