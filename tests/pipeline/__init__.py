"""The pipeline, fed directly."""
