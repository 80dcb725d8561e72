"""The connection to a SeedLink server.

Station names and their last sequence numbers go in, and batches of miniSEED records come out. Read `client` first.
"""
