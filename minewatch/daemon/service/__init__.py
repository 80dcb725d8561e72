"""The engine joined to the network, to signals and to systemd."""
