"""Picking onsets in waveforms.

One sensor's packets go in, in any order, and its picks come out. Samples are filtered, an STA/LTA trigger finds
candidates, and AIC times each. ObsPy picks a located event's final onsets. Read `sensor_picker` first.
"""
