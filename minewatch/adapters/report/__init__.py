"""The shift report.

A shift's events, alerts and plans go in, and one HTML page that needs nothing else comes out. Read `page` first.
"""
