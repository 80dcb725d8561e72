"""Particle swarms, apart from what they minimise."""
