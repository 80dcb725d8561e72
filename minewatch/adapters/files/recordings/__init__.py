"""Recordings for replay.

Any mix of waveform files and tables goes in, and one stream of inputs in time order comes out, in bounded memory. Read
`recording` first.
"""
