"""Network design for a site, for `assess` and `place`.

A site and the expected sources go in. How well it locates, or where its next sensors should go, comes out. The
numerical work is in `solvers/network_design`. Read `assessment` first.
"""
