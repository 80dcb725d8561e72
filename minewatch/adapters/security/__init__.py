"""TLS and secrets, for every link."""
