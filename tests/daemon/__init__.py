"""The running service and its store, through faults."""
