"""The site file as frozen, validated models."""
