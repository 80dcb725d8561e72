"""One outside thing each. Adapters turn bytes into records and back, and compute nothing."""
