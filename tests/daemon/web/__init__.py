"""The HTTP port and the status page."""
