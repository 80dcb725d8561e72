"""Network design: how well an array locates, and where a sensor should go."""
