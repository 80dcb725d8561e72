"""Find a better velocity model and sensor delays from a mine's own events.

The picks of ordinary events and of surveyed blasts go in. New settings come out, with how they fare on events that the
fit did not see. Read `cross_validation` first, and then `joint_inversion`.
"""
