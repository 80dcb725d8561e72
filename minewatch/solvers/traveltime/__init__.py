"""Travel times from any point to each sensor."""
