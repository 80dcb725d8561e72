"""Travel times from any point to each sensor.

Sensors, a volume and a velocity model go in, and arrays that kernels look times up in come out. Read `sensor_network`
first.
"""
