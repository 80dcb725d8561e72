"""Water plans, and the checks on readings.

The plant's settings and state go in. A plan comes out that says which tank serves which user and which pumps run,
hour by hour. Read `planner` first.
"""
