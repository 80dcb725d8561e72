"""The water pipeline.

Readings go in and are checked. A new plan comes out when the plant's state has moved, or the last plan is old. Read
`replanning` first.
"""
