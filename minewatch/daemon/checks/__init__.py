"""Try a site's connections, and its running service, from outside."""
