"""Tables as people and loggers save them: one reader, and the sensor, pick, blast and reading tables that it serves."""
