"""What an event was: its size and its kind."""
