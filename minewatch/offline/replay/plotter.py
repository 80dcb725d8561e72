"""Gather what a replay or a table of picks gives, and draw it at the end."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.plots.events import draw_events
from minewatch.adapters.plots.figure_style import require_picture
from minewatch.adapters.plots.map import prominence
from minewatch.adapters.plots.record_section import Row, Section
from minewatch.adapters.plots.record_section_layout import nearest_first, shown_span_ns
from minewatch.adapters.plots.water_plan import draw_plan
from minewatch.errors import InputError
from minewatch.records import Event, Phase, Plan, Waveform
from minewatch.records.times import LATEST_NS
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site
from minewatch.solvers.location.locator import Locator

_WaveformsBetween: TypeAlias = Callable[[int, int], Iterable[Waveform]]


class Plotter:
    """Only the event of the record section keeps its picks, so a long replay holds little."""

    def __init__(self, site: Site, path: Path, event_id: str | None = None) -> None:
        require_picture(path)
        self._site, self._path, self._event_id = site, path, event_id
        self._events: list[Event] = []
        self._chosen: Event | None = None
        self._plan: Plan | None = None

    def add(self, result: Event | Plan) -> None:
        if isinstance(result, Plan):
            self._plan = result
            return
        size = result.size and result.size._replace(sensors=tuple(s for s in result.size.sensors if s.clipped_at_m_s))
        self._events.append(replace(result, origin=replace(result.origin, arrivals=()), size=size))
        if self._event_id in (None, result.id):
            self._chosen = max(self._chosen or result, result, key=prominence)

    def draw(self, waveforms: _WaveformsBetween = lambda _start, _stop: ()) -> None:
        """The events or, if there are none, the last plan."""
        site, chosen = self._site, self._chosen
        if self._event_id is not None and chosen is None:
            raise InputError(f'--plot-event: no event has the id "{self._event_id[:100]}": give one that was printed')
        if self._plan and not self._events:
            draw_plan(site, self._plan, self._path)
        elif site.seismic:
            section = record_section(site.seismic, chosen, waveforms) if chosen else None
            draw_events(site, self._events, section, self._path)
        else:
            raise InputError("--plot has nothing to draw: the site has no `seismic` section, and no plan was made")


def record_section(settings: Seismic, event: Event, waveforms: _WaveformsBetween) -> Section:
    origin, span_ns, settings = event.origin, _span_ns(event), settings.at(event.origin.time_ns)
    traces: dict[str, list[Waveform]] = {}
    for waveform in waveforms(*span_ns):
        traces.setdefault(waveform.sensor, []).append(waveform)
    predicted_s = _predicted_s(settings, event)
    shown = traces.keys() | {arrival.pick.sensor for arrival in origin.arrivals}
    rows = [
        Row(sensor, distance_m, predicted_s.get(sensor, {}), traces.get(sensor, []))
        for sensor, distance_m in nearest_first(event, settings)
        if sensor in shown
    ]
    return Section(event, *span_ns, rows)


def _span_ns(event: Event) -> tuple[int, int]:
    """A pick that was not used may be hours out, so it counts only if it is near the rest."""
    origin = event.origin
    reach_ns = max((3 * abs(a.pick.time_ns - origin.time_ns) for a in origin.arrivals if a.used), default=LATEST_NS)
    near = tuple(a for a in origin.arrivals if abs(a.pick.time_ns - origin.time_ns) <= reach_ns)
    return shown_span_ns(replace(event, origin=replace(origin, arrivals=near)))


def _predicted_s(settings: Seismic, event: Event) -> dict[str, dict[Phase, float]]:
    """Each sensor's first arrivals after the origin, with its delays."""
    if event.origin.position is None:
        return {}
    network = load_network(settings)
    locator = Locator(network, settings.location)
    travel_s = locator.travel_times(locator.recall(event.origin))
    phases: tuple[Phase, ...] = ("P", "S") if network.knows_s else ("P",)
    paths = {name: {phase: network.path(name, phase) for phase in phases} for name in network.index}
    return {
        name: {phase: travel_s[path] + network.delay_s(name, path) for phase, path in own.items()}
        for name, own in paths.items()
    }
