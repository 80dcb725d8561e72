"""Give each located event its size, as soon as enough of its waveforms have come."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from minewatch.logs import log
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Event, Size, Waveform
from minewatch.settings.seismic_rules import Rules
from minewatch.solvers.source.rumble import keeps_shaking, lacks_p_wave
from minewatch.solvers.source.sizer import Ray, Sizer

_FIRST_SENSORS = 4
# Until an event is final, the nearest sensors are enough, if they give it a moment magnitude.
_NEAREST_SENSORS = 32
# A first magnitude may be this far out.
_NEAR_THRESHOLD = 0.5


@dataclass
class _Open:
    """`sized_from` counts the sensors whose waveforms were in when it was last sized."""

    event: Event
    sized_from: int = 0
    rays: Sequence[Ray] = ()


class EventSizing:
    """The first revision never waits for waveforms to be sized. One follows as soon as four sensors have
    their S wave, and the final one is sized afresh from them all.
    """

    def __init__(self, sizer: Sizer, waveforms: WaveformBuffer, left_out: Collection[str], rules: Rules) -> None:
        thresholds = (magnitude for rule in rules.large_event for magnitude in rule.magnitude.values())
        self._small = min(thresholds, default=math.inf) - _NEAR_THRESHOLD
        self._sizer = sizer
        self._waveforms = waveforms
        self._left_out = left_out
        self._open: dict[str, _Open] = {}

    def restore(self, events: Iterable[Event]) -> None:
        for event in events:
            if not event.final:
                self._open[event.id] = _Open(event, _FIRST_SENSORS * bool(event.size and event.size.mw is not None))

    def sized(self, events: Sequence[Event]) -> Iterator[Event]:
        """These revisions, and one more for each open event that can now be sized."""
        closing = {event.id for event in events if event.final}
        due = {name for name, state in self._open.items() if name not in closing and self._is_due(state)}
        unchanged = due - {event.id for event in events}
        revisions = [*events, *(state.event for name, state in self._open.items() if name in unchanged)]
        for event in revisions:
            if sized := self._with_size(event, event.final or event.id in due, event.id in unchanged):
                yield sized

    def discard_size(self, event_id: str) -> None:
        if state := self._open.get(event_id):
            state.event = replace(state.event, size=None)

    def _with_size(self, event: Event, from_waveforms: bool, only_if_sized: bool) -> Event | None:
        before = self._open.pop(event.id, None)
        state = before or _Open(event)
        size = state.event.size if before else None
        if event.retracted or event.origin.position is None:
            size, state.rays = None, ()
        elif self._can_size(event):
            state.rays = self._sizer.rays(event.origin)
            is_early = from_waveforms and not event.final and len(state.rays) > _NEAREST_SENSORS
            if is_early and (near := self._size(event, state.rays[:_NEAREST_SENSORS], True)) and near.mw is not None:
                size = near
            elif from_waveforms or not state.sized_from:
                size = self._size(event, state.rays, from_waveforms) or (size if state.sized_from else None)
        if event.final and not event.retracted and self._is_rumble(event):
            event = replace(event, origin=replace(event.origin, flags=(*event.origin.flags, "no_onset")))
        if only_if_sized and size == state.event.size:
            self._open[event.id] = state
            return None
        revision = max(event.revision, state.event.revision + bool(before))
        state.event = replace(event, revision=revision, size=size)
        if not event.final:
            self._open[event.id] = state
        return state.event

    def _is_rumble(self, event: Event) -> bool:
        origin = event.origin
        if not self._waveforms or origin.position is None or origin.unlocated:
            return False
        return lacks_p_wave(origin) and keeps_shaking(origin, self._sizer.rays(origin), self._waveforms.cut)

    def _can_size(self, event: Event) -> bool:
        has_waveforms = bool(self._waveforms and self._sizer.instruments.calibrated)
        return has_waveforms or any(arrival.pick.amplitude for arrival in event.origin.arrivals)

    def _size(self, event: Event, rays: Sequence[Ray], from_waveforms: bool) -> Size | None:
        try:
            size = self._sizer.size(event.origin, rays, self._cut if from_waveforms else lambda _: (), self._left_out)
        # Samples that break the fit must not cost the event its location.
        except Exception:
            log.exception("an event could not be sized", id=event.id)
            return None
        return size if size and all(math.isfinite(value) for value in size if isinstance(value, float)) else None

    def _cut(self, ray: Ray) -> list[Waveform]:
        rates = [packet.sampling_rate for packet in self._waveforms.newest(ray.sensor)]
        return self._waveforms.cut(ray.sensor, *ray.span_ns(min(rates))) if rates else []

    def _is_due(self, state: _Open) -> bool:
        """Each time that the sensors that are ready have doubled, until they are enough or the event proves small."""
        size = state.event.size
        if state.sized_from and size and size.mw is not None:  # noqa: SIM102
            if state.sized_from >= _NEAREST_SENSORS or (size.magnitude or 0) < self._small:
                return False
        calibrated = self._sizer.instruments.calibrated
        ready = 0
        for ray in state.rays:
            newest = self._waveforms.newest(ray.sensor) if ray.sensor in calibrated else ()
            ready += any(newest) and all(p.end_ns >= ray.s_ns + ray.window_ns(p.sampling_rate) for p in newest)
        if ready < max(min(_FIRST_SENSORS, len(calibrated)), 2 * state.sized_from, 1):
            return False
        state.sized_from = ready
        return True
