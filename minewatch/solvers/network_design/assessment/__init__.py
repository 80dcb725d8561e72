"""How well the installed sensors locate and detect.

Sources and assumed errors go in. Confidence distances and the smallest detectable magnitudes come out. Read
`synthetic_locations` first.
"""
