"""How each sensor is doing, and which are too faulty to be used."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median
from typing import Any, TypeAlias

from minewatch.logs import log
from minewatch.pipeline.seismic.data_gaps import Coverage, Gap
from minewatch.pipeline.seismic.waveform_buffer import WaveformBuffer
from minewatch.records import STAMP_ERROR_NS, Pick, Waveform
from minewatch.records.channels import MIN_SAMPLING_RATE
from minewatch.records.node_messages import PickerProgress
from minewatch.records.times import SECOND, format_time, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.settings.sensors import Sensor
from minewatch.solvers.picking.packet_ordering import MOST_KEPT_NS
from minewatch.solvers.picking.sensor_picker import MAX_CHANNELS
from minewatch.solvers.source.channel_quality import ChannelQuality, quality_of

REVIEW_NS = 5 * SECOND
_QUIET_LOG_NS = 60 * SECOND
# A fault begins once it has been seen this many times in a row, and ends likewise.
_REVIEWS = 3
_NOISY, _HUMMING, _GAPPY = 10.0, 30.0, 0.1
_CHATTER_PER_S = 2.0
# These make wrong picks. A sensor that is late, or has gaps or a dead component, is right when it does speak.
_DISQUALIFYING = frozenset({"noisy", "hum", "clipped", "chatter"})
# For each sensor that was heard, the fields of its `SensorHealth` that a review measured.
Measures: TypeAlias = dict[str, dict[str, Any]]


@dataclass
class SensorHealth:
    """Noise and hum are in counts, on the worst component. `lost_s` adds up the gaps since the start."""

    latency_s: float | None = None
    gap_share: float | None = None
    lost_s: float = 0.0
    noise: float | None = None
    usual_noise: float | None = None
    hum: float | None = None
    picks_per_s: float = 0.0
    clipped: bool = False
    flat: tuple[str, ...] = ()
    faults: set[str] = field(default_factory=set)
    against: Counter[str] = field(default_factory=Counter)
    quiet: deque[float] = field(default_factory=lambda: deque(maxlen=120))


@dataclass
class _Counts:
    """Since the last review."""

    latency_ns: int
    held_ns: int = 0
    missed_ns: int = 0
    picks: int = 0
    ignored: str | None = None


class HealthMonitor:
    """A sensor is judged against the others too, so that drilling or a slow network makes none of them faulty.

    The set `left_out` is changed in place, because later stages share it. `heard_before` is how far an earlier run
    had each sensor's data, so that a gap since then is found too.
    """

    def __init__(self, settings: Seismic, waveforms: WaveformBuffer) -> None:
        self._settings = settings
        self._waveforms = waveforms
        self.vitals = {sensor.id: SensorHealth() for sensor in settings.sensors}
        self.left_out: set[str] = set()
        self._tallies: dict[str, _Counts] = {}
        self._coverage: dict[str, dict[str, Coverage]] = {}
        self._warned_ns: dict[tuple[str, str], int] = {}
        self.streaming: set[str] = set()
        self.measures: Measures = {}
        self.heard_before: Mapping[str, PickerProgress] = {}
        self._reviewed_ns: int | None = None

    def heard(self, item: Waveform | Pick, now_ns: int) -> None:
        if isinstance(item, Waveform) and item.sampling_rate < MIN_SAMPLING_RATE:
            return
        end_ns = item.time_ns if isinstance(item, Pick) else item.end_ns
        tally = self._tallies.get(item.sensor) or self._tallies.setdefault(item.sensor, _Counts(now_ns - end_ns))
        tally.latency_ns = min(tally.latency_ns, now_ns - end_ns)
        if isinstance(item, Pick):
            tally.picks += 1
            return
        channels = self._coverage.setdefault(item.sensor, {})
        if item.channel not in channels:
            if len(channels) >= MAX_CHANNELS:
                tally.ignored = item.channel
                return
            channels[item.channel] = self._new_coverage(item, now_ns)
        channels[item.channel].add(item.start_ns, end_ns, 2e9 / item.sampling_rate + STAMP_ERROR_NS, now_ns)
        tally.held_ns += end_ns - item.start_ns

    def review(self, now_ns: int) -> None:
        if self._reviewed_ns is None:
            self._reviewed_ns = now_ns
        # At fixed times, so that reviews do not depend on when the run began.
        if now_ns // REVIEW_NS == self._reviewed_ns // REVIEW_NS:
            return
        span_ns = max(abs(now_ns - self._reviewed_ns), REVIEW_NS)
        self._reviewed_ns, tallies, self._tallies = now_ns, self._tallies, {}
        heard = [sensor for sensor in self._settings.sensors if sensor.id in tallies]
        for sensor in heard:
            self._find_gaps(sensor.id, tallies[sensor.id], now_ns)
        self.measures = {sensor.id: self._measure(sensor, tallies[sensor.id], span_ns) for sensor in heard}
        self.judge(self.measures)

    def judge(self, measures: Measures) -> None:
        """The part of a review that has a long memory. It needs no samples."""
        for name, vitals in self.vitals.items():
            vars(vitals).update({"picks_per_s": 0} | measures.get(name, {}))
        everyone = [self.vitals[name] for name in measures]
        rise = median([v.noise / v.usual_noise for v in everyone if v.noise and v.usual_noise] or [1.0])
        latency_s = median([v.latency_s or 0.0 for v in everyone] or [0.0])
        picks_per_s = median(v.picks_per_s for v in self.vitals.values())
        for name, vitals in self.vitals.items():
            if name in measures or "chatter" in vitals.faults:
                self._judge(vitals, max(rise, 1), latency_s, picks_per_s)
        self.leave_out_faulty()

    def leave_out_faulty(self) -> None:
        """No more than a third of the network, nor so many that it could not locate."""
        sensors = len(self.vitals)
        room = max(min(sensors // 3, sensors - self._settings.association.min_sensors), 0)
        faulty = [name for name, vitals in self.vitals.items() if vitals.faults & _DISQUALIFYING]
        chosen = sorted(faulty, key=lambda name: name not in self.left_out)[:room]
        self.left_out.clear()
        self.left_out.update(chosen)

    def _new_coverage(self, first: Waveform, now_ns: int) -> Coverage:
        before = self.heard_before.get(first.sensor)
        if not before or before.unbroken_ns < REVIEW_NS or first.start_ns < before.picked_to_ns:
            return Coverage(first.start_ns, now_ns)
        coverage = Coverage(start_ns := before.picked_to_ns - before.unbroken_ns, now_ns)
        coverage.add(start_ns, before.picked_to_ns, 0, now_ns)
        return coverage

    def _find_gaps(self, sensor: str, tally: _Counts, now_ns: int) -> None:
        channels, silent_ns = self._coverage.get(sensor, {}), to_ns(self._settings.silent_after_s)
        worst: list[Gap] = []
        for coverage in channels.values():
            found = coverage.gaps(now_ns, silent_ns)
            # A long gap after a scrap of data follows a wild stamp.
            gaps = [gap for gap in found if gap.length_ns < silent_ns or gap.after_ns >= REVIEW_NS]
            if max([coverage.unbroken_ns, *(gap.after_ns for gap in gaps)]) >= REVIEW_NS:
                self.streaming.add(sensor)
            # An outage has an alert of its own.
            tally.missed_ns += sum(gap.length_ns for gap in gaps if gap.length_ns < silent_ns)
            worst = max(worst, gaps, key=_lost_s)
        if worst and sensor in self.streaming:
            self.vitals[sensor].lost_s += _lost_s(worst)
            figures = {"start": format_time(worst[0].start_ns), "gaps": len(worst), "lost_s": round(_lost_s(worst), 3)}
            self._warn("gap in the data", sensor, now_ns, figures)
        if tally.ignored is not None:
            self._warn(f"a sensor may have {MAX_CHANNELS} channels", sensor, now_ns, {"ignored": tally.ignored})
            self._coverage[sensor] = {n: c for n, c in channels.items() if abs(now_ns - c.heard_ns) < MOST_KEPT_NS}

    def _warn(self, text: str, sensor: str, now_ns: int, figures: Mapping[str, object]) -> None:
        if abs(now_ns - self._warned_ns.get((text, sensor), 0)) >= _QUIET_LOG_NS:
            self._warned_ns[text, sensor] = now_ns
            log.warning(text, sensor=sensor, **figures)

    def _measure(self, sensor: Sensor, tally: _Counts, span_ns: int) -> dict[str, Any]:
        timing = {"latency_s": tally.latency_ns / SECOND, "picks_per_s": tally.picks * SECOND / span_ns}
        if sensor.id not in self.streaming or not tally.held_ns:
            return timing
        end_ns = min((packet.end_ns for packet in self._waveforms.newest(sensor.id)), default=0)
        found: dict[str, ChannelQuality] = {}
        for run in self._waveforms.cut(sensor.id, end_ns - to_ns(0.5), end_ns):
            if run.channel in self._coverage.get(sensor.id, ()) and (condition := quality_of(run, sensor.clip_counts)):
                found[run.channel] = condition
        live = [condition for condition in found.values() if condition.noise or condition.hum]
        return timing | {
            "gap_share": tally.missed_ns / (tally.missed_ns + tally.held_ns),
            "flat": tuple(name for name, condition in found.items() if condition not in live) if live else (),
            "clipped": any(condition.clipped for condition in live),
            "noise": max((condition.noise for condition in live), default=None),
            "hum": max((condition.hum for condition in live), default=None),
        }

    def _judge(self, vitals: SensorHealth, rise: float, latency_s: float, picks_per_s: float) -> None:
        noise, usual = vitals.noise or 0.0, vitals.usual_noise
        sizes = {
            "noisy": noise / (_NOISY * rise * usual) if usual and not vitals.clipped else 0,
            "hum": (vitals.hum or 0) / (_HUMMING * (usual or noise)) if noise and not vitals.clipped else 0,
            "clipped": vitals.clipped,
            "dead_component": len(vitals.flat),
            "gaps": (vitals.gap_share or 0) / _GAPPY,
            "late": abs((vitals.latency_s or 0) - latency_s) / self._settings.association.wait_s,
            "chatter": vitals.picks_per_s / max(_CHATTER_PER_S, 10 * picks_per_s),
        }
        for fault, size in sizes.items():
            # One that stands must fall to half before it is over.
            contrary = size < 0.5 if fault in vitals.faults else size >= 1
            vitals.against[fault] = (vitals.against[fault] + 1) * contrary
            if vitals.against[fault] >= _REVIEWS:
                vitals.faults ^= {fault}
                vitals.against[fault] = 0
        if noise and sizes["noisy"] < 0.5 and not vitals.clipped and not vitals.faults & _DISQUALIFYING:
            vitals.quiet.append(noise)
            vitals.usual_noise = median(vitals.quiet)


def _lost_s(gaps: list[Gap]) -> float:
    return sum(gap.length_ns for gap in gaps) / SECOND
