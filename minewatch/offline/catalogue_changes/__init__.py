"""Changing the stored catalogue from a shell: import, review, reprocess and acknowledge.

Each change commits with a place in a queue. A running service follows that queue, and otherwise `delivery` sends what
it can. Read `review` first.
"""
