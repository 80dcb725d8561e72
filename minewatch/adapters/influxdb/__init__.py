"""Writing to InfluxDB 1.x, 2.x and 3.x.

Results go in and become points, points become lines, and lines are posted. Read `points` first.
"""
