"""The water pipeline."""
