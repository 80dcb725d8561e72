"""The recent seismicity of each zone.

Final events go in. Counts for the alert rules come out, and so do the periodic summaries of statistics and of the
sensors' health. Read `event_history` first.
"""
