"""What comes in: messages, and their names and values checked against the site."""
