"""A replay in parts, side by side, with the catalogue of a serial one."""
