"""The files that users give."""
