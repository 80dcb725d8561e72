"""From a stream of picks to the picks of each event."""
