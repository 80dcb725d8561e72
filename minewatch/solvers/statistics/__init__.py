"""Statistics of a catalogue.

Magnitudes and times go in. The b-value, the energy index and the decay of a sequence come out, with their errors. Read
`gutenberg_richter` first.
"""
