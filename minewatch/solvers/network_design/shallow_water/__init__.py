"""When a wave or an inrush reaches each place, from the shallow-water equations.

A grid of depths and a source go in, and a grid of arrival times comes out. Read `arrival_times` first.
"""
