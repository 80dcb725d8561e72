"""SeedLink: the connection, and its bytes cut into records."""
