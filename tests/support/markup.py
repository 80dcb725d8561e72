"""Small StationXML and QuakeML files, as text."""

from html.parser import HTMLParser

RESPONSE = (
    "<Response><InstrumentSensitivity><Value>50</Value><Frequency>10</Frequency><InputUnits><Name>M/S**2</Name>"
    "</InputUnits><OutputUnits><Name>COUNTS</Name></OutputUnits></InstrumentSensitivity></Response>"
)


def where(latitude=-30, elevation=400):
    return f"<Latitude>{latitude}</Latitude><Longitude>121</Longitude><Elevation>{elevation}</Elevation>"


def channel(code="GPZ", depth=0, more="", dates="", **position):
    return f'<Channel code="{code}" locationCode="" {dates}>{where(**position)}<Depth>{depth}</Depth>{more}</Channel>'


def station(code, inner="", **position):
    return f'<Station code="{code}">{where(**position)}<Site><Name>a</Name></Site>{inner}</Station>'


def inventory(*stations, others=3):
    stations += tuple(station(f"O{i}", elevation=i) for i in range(others))
    return (
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" xmlns:m="urn:mine" schemaVersion="1.1">'
        f'<Source>a</Source><Created>2026-01-01T00:00:00</Created><Network code="MW">{"".join(stations)}</Network>'
        "</FDSNStationXML>"
    )


def pick(name, sensor="S01", phase="P", second=1, more=""):
    return (
        f'<pick publicID="{name}"><time><value>2026-03-14T10:00:0{second}</value></time>'
        f'<waveformID networkCode="MW" stationCode="{sensor}"/><phaseHint>{phase}</phaseHint>{more}</pick>'
    )


def catalogue(*events):
    body = "".join(f'<event publicID="smi:local/{name}">{inner}</event>' for name, inner in events)
    return (
        '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">'
        f'<eventParameters publicID="smi:local/all">{body}</eventParameters></q:quakeml>'
    )


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += f" {data}"
