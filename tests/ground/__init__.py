"""Rules, alerts and statistics."""
