"""A synthetic mine with known truth, for the demo, tests and benchmarks.

A layout and a seed go in. Sources with their picks or waveforms, and a water plant's readings, come out. Read `mine`
first.
"""
