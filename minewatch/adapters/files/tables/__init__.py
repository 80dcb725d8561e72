"""Tables as people and loggers save them, in delimited text or xlsx.

A path goes in, and sensors, picks, blasts, points or water readings come out. One reader finds the header, the columns,
the units and the times for all of them. Read `table_reader` first, and then `sensor_table`.
"""
