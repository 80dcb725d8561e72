"""What the HTTP port shows of the running service."""
