"""MQTT, SeedLink and InfluxDB, and what they carry."""
