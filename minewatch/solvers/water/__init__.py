"""Which tank should serve which user."""
