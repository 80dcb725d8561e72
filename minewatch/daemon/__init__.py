"""The running service.

Messages come in from the network and are journalled. The engine feeds them to the pipeline, and its results go out to
MQTT and InfluxDB. `supervisor` starts, reloads and stops it. Read `service` first.
"""
