"""The JSON that MQTT carries, the commands print and the store keeps, and the topics that carry it.

Results go in and JSON objects come out, and stored objects are turned back into records. Read `results` first.
"""
