"""Designing a sensor network.

`assessment` says how well an array locates and detects, and `placement` where sensors should go. `shallow_water` gives
the arrival times for placing water-level sensors. Read `assumed_errors` first.
"""
