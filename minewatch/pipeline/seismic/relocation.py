"""Locate and size a stored event again, from its picks and whatever waveforms were kept."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from minewatch.pipeline.seismic.event_waveforms import event_span_ns
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import Arrival, Event, Origin, Pick, Size, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Location, Seismic
from minewatch.solvers.location.event_arrays import STRETCH
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.seismic_model import SeismicModel
from minewatch.solvers.source.sizer import Ray, Sizer

# What the rounding of a stored origin can change, in seconds and as a share of the velocity.
_ROUNDING = 2e-5
# Gives the kept waveforms between two times.
KeptWaveforms = Callable[[int, int], Iterable[Waveform]]


class _Solvers:
    """For one arrangement of the sensors."""

    def __init__(self, settings: Seismic, model: SeismicModel) -> None:
        self.network = model.network
        self.locator = Locator(model.network, settings.location)
        self.sizer = Sizer(settings, model.network, self.locator, model.responses)


class Relocator:
    """Each event is located with the sensors where they were at its time. `load` gives the model for those."""

    def __init__(self, settings: Seismic, load: Callable[[Seismic], SeismicModel], kept: KeptWaveforms) -> None:
        self.settings = settings
        self._load, self._kept = load, kept
        self._changes_ns = settings.changes_ns
        self._epochs: dict[int, _Solvers] = {}
        self._last_read: tuple[tuple[int, int], WaveformBuffer] | None = None

    def origin(self, picks: Sequence[Pick]) -> Origin | None:
        """None where they fix no position. The picks of sensors that have left the table stay, unused."""
        solvers = self._solvers(picks[0].time_ns) if picks else None
        known = [(pick, pick.phase or "P") for pick in picks if solvers and pick.sensor in solvers.network.index]
        if not (solvers and known) or (origin := solvers.locator.locate(known).origin).position is None:
            return None
        strangers = (Arrival(p, p.phase or "P", None, False) for p in picks if p.sensor not in solvers.network.index)
        return replace(origin, arrivals=tuple(sorted((*origin.arrivals, *strangers), key=lambda a: a.pick.order())))

    def still_fits(self, origin: Origin) -> bool:
        """Whether it was found by the usual method with the present model, as its own residuals show."""
        solvers = self._solvers(origin.time_ns)
        used = [a for a in origin.arrivals if a.used and a.residual_s is not None]
        is_known = used and all(a.pick.sensor in solvers.network.index for a in used)
        inside = origin.position and self.settings.volume.holds(origin.position) and "edge" not in origin.flags
        if not (is_known and inside and self.settings.location == Location()):
            return False
        located, (low, high) = solvers.locator.recall(origin), solvers.network.bounds[:, STRETCH]
        again = solvers.locator.unused(located, [(a.pick, a.phase) for a in used])
        changes_s = (abs((new.residual_s or 0) - (old.residual_s or 0)) for new, old in zip(again, used, strict=True))
        return bool(low - _ROUNDING <= located.stretch <= high + _ROUNDING) and max(changes_s) < _ROUNDING

    def size(self, event: Event, origin: Origin) -> Size | None:
        """Of the event at this origin. It keeps the size that it has where the waveforms are gone."""
        sizer, before = self._solvers(origin.time_ns).sizer, event.size
        if origin.position is None:
            return before
        waveforms = self.waveforms(event) if sizer.instruments.calibrated else WaveformBuffer(0)

        def cut(ray: Ray) -> list[Waveform]:
            rates = [packet.sampling_rate for packet in waveforms.newest(ray.sensor)]
            return waveforms.cut(ray.sensor, *ray.span_ns(min(rates))) if rates else []

        # A sensor that was faulty at the time has neither picks nor a peak velocity.
        sound = {a.pick.sensor for a in origin.arrivals} | {each.sensor for each in before.sensors} if before else None
        left_out = {sensor.id for sensor in self.settings.sensors if sound and sensor.id not in sound}
        size = sizer.size(origin, sizer.rays(origin), cut, left_out)
        if size is None or not all(math.isfinite(value) for value in size if isinstance(value, float)):
            return before
        lost = before and ((before.mw is not None and size.mw is None) or (before.scale and not size.scale))
        return before if lost else size

    def predicted_ns(self, origin: Origin) -> dict[str, dict[str, int]]:
        """When P and S should reach each sensor."""
        if origin.position is None or origin.unlocated:
            return {}
        solvers = self._solvers(origin.time_ns)
        network, locator = solvers.network, solvers.locator
        travel_s = locator.travel_times(locator.recall(origin)).tolist()
        return {
            sensor: {
                phase: origin.time_ns + to_ns(travel_s[path] + network.delay_s(sensor, path))
                for path, phase in enumerate("PS", start=network.path(sensor, "P"))
                if math.isfinite(travel_s[path])
            }
            for sensor in network.index
        }

    def waveforms(self, event: Event) -> WaveformBuffer:
        """The last event's are held, since a person tries one pick after another on it."""
        start_ns, stop_ns = event_span_ns(event)
        span = start_ns - SECOND, stop_ns + SECOND
        if not (self._last_read and self._last_read[0] == span and self._last_read[1]):
            buffer = WaveformBuffer(0)
            for waveform in self._kept(*span):
                buffer.add(waveform, 0)
            self._last_read = span, buffer
        return self._last_read[1]

    def _solvers(self, time_ns: int) -> _Solvers:
        if (epoch := bisect_right(self._changes_ns, time_ns)) not in self._epochs:
            settings = self.settings.at(time_ns)
            self._epochs[epoch] = _Solvers(settings, self._load(settings))
        return self._epochs[epoch]


def picks_of(event: Event) -> list[Pick]:
    """Each with the phase that it was taken for, and without the axis of motion that a waveform gave for it."""
    return [
        pick._replace(phase=phase, back_azimuth_deg=None if pick.phase is None else pick.back_azimuth_deg)
        for pick, phase, _, _ in event.origin.arrivals
    ]
