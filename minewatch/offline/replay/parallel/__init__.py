"""A replay in parts that run side by side.

A serial replay goes in, and exactly its results come out, sooner. Read `coordinator` first.
"""
