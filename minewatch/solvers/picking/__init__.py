"""From samples to picks."""
