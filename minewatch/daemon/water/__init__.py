"""Readings in, plans out."""
