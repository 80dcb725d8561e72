"""The water pipeline.

Readings go in, are checked, and are kept by the half hour. A new plan comes out when the plant's state has moved, or
the last plan is old. Read `replanning` first.
"""
