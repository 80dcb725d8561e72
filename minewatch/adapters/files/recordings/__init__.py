"""Waveform files and tables as one stream in time order, for replay."""
