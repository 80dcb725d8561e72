"""A short simulated recording with known sources, for a newcomer who has no data at hand."""

from dataclasses import replace

from minewatch.adapters.miniseed import encode
from minewatch.records.times import format_time, parse_time, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.recorder import Recorder

_START_NS = parse_time("2025-06-02T08:00:00Z")
_DURATION_S = 8.0
# Seconds after the start, position and Mw. The second lies in the starter site's zone, and meets its rule.
_EVENTS = ((1.2, (250.0, 480.0, -650.0), -0.8), (3.4, (480.0, 360.0, -760.0), 1.0), (6.3, (690.0, 220.0, -870.0), -0.4))


def practice_recording(settings: Seismic) -> bytes:
    """miniSEED from `GEOPHONE`s at the site's sensors, in rock whose velocity differs from the site's by about 2%."""
    mine = Mine({sensor.id: sensor.position for sensor in settings.sensors}).realistic(velocity_error=0.02)
    mine = replace(mine, instrument=GEOPHONE)
    recorder = Recorder(mine, _START_NS)
    recorder.add(mine.brune(Source(_START_NS + to_ns(at_s), place), mw) for at_s, place, mw in _EVENTS)
    waveforms = recorder.record(_DURATION_S)
    return b"".join(record for waveform in waveforms for record in encode(waveform, record_length=4096))


def true_sources_csv() -> str:
    rows = (f"{format_time(_START_NS + to_ns(at_s))[:23]}Z,{x:g},{y:g},{z:g},{mw}\n" for at_s, (x, y, z), mw in _EVENTS)
    return "time,x,y,z,magnitude\n" + "".join(rows)
