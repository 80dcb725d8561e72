"""Network design on a site's files: how well it locates, and where its next sensors should go."""
