"""Waveforms and triggers in, located and sized events out, with a watch on each sensor's health."""
