"""StationXML and QuakeML.

Sensors, instrument responses and picks are read from them, and the catalogue is written as QuakeML. Read
`stationxml_sensors` first.
"""
