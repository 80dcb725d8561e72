"""The SQLite store.

Inputs go into the journal, results into the catalogue, and what is still to be sent into the outbox. The other files
query these, keep them under a cap, and save what they can from damage. Read `schema` first, and then `database`.
"""
