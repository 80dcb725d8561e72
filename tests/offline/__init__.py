"""Replay, and reading the store's past."""
