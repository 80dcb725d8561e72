"""What goes out: results as JSON and back, and the topics that carry them."""
