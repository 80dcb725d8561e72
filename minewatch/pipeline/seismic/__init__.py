"""The seismic pipeline.

Waveforms and triggers go in. Picks, and events with their location, size and kind, come out. Each sensor's health is
followed on the way. Read `stages` first.
"""
