"""The size and the kind of an event.

An origin and its waveforms go in. Magnitude, energy and PPV come out, and whether it was rock, a blast or noise. Read
`sizer` first, and then `classification`.
"""
