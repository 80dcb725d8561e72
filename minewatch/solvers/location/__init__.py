"""Locating one event.

Its picks go in, and an origin with a covariance and flags comes out. A particle swarm searches the volume, and robust
least squares refines what it finds. The files named `alternative_*` hold the other methods that a site may choose. Read
`locator` first.
"""
