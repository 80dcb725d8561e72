"""What the HTTP port shows of the running service.

A checked request goes in, and JSON comes out, from the engine's state or from the store. Read `responses` first.
"""
