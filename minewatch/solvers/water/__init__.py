"""Which tank should serve which user, hour by hour, and which readings to believe."""
