"""The service's side of its network connections.

Messages from the broker go into a bounded queue for the journal, and rows of the outbox go out. Each link's state is
kept for the status. Read `mqtt_link` first.
"""
