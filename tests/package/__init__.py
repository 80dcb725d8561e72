"""The package as users get it: its installation, its commands and its manual."""
