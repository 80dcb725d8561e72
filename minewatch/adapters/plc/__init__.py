"""Values from a PLC, over Modbus TCP, OPC UA or Sparkplug B. Nothing here writes to one.

A section of the site file goes in. Samples come out, and become the same messages for the journal whichever way they
came. Read `samples` first.
"""
