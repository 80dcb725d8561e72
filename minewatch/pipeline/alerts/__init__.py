"""The alert rules, a file for each, and the state of the alerts that they raise.

Events, readings and plans go in. Each rule returns the conditions that hold now, and `state` turns them into alerts
that are raised, escalated and cleared. Read `state` first, and then `seismic_alerts`.
"""
