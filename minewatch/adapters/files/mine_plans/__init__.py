"""Mine plans in DXF.

The files of `seismic.plans` go in, and lines and labels in the mine's grid come out, with a remark on each file that
is in doubt or refused. Read `placement` first.
"""
