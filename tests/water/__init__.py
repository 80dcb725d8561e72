"""Readings, plans and their solvers."""
