"""The units under a real systemd: `make test-systemd`."""
