"""Protocols and formats."""
