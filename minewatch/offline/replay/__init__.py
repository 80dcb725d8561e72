"""Recordings put through the service's pipeline.

Files or stored waveforms go in, and the pipeline's results come out, step by step in the data's own time. Read `serial`
first.
"""
