"""The plant's probes and meters: what each last said, and whether it is believed."""

from collections.abc import Iterator
from typing import NamedTuple

from minewatch.records import Fault, Reading
from minewatch.records.readings import Bound
from minewatch.records.text import duration
from minewatch.records.times import DAY, HOUR, SECOND, to_ns
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, DISCHARGE, INFLOW, LEVEL, POWER, PUMPS_RUNNING, SWITCHES
from minewatch.solvers.water.plant_state import Key, is_close
from minewatch.solvers.water.reading_checks import Probe

# Each source of the common inflow is a meter of its own, whatever its name.
MOST_METERS = 100
# Stands for a tank's own limits, where those of a user have its name.
OWN = ""
# A value that stays inside its limit for this long has recovered, however close to the limit it is.
_RECOVERED_NS = HOUR
# A tank may stand a little above its working maximum.
_FULLEST = 1.25
# An instrument at rest reads a little either side of zero: by this share of the values that it usually has.
_ZERO_SHARE = 0.02
# A backlog of old readings is over within the first of these. A probe that is still fresh is given the second.
_BACKLOG_NS, _LATE_NS = 3 * SECOND, 60 * SECOND


class Measured(NamedTuple):
    """`last_value` is the latest that was a number and was believed, at `last_ns`.

    `bound` says if it was only a bound.
    """

    time_ns: int
    value: float | None
    last_value: float | None
    bound: Bound | None = None
    last_ns: int = 0


class _Dropped(NamedTuple):
    """A run of readings that came too late, with none since that did not."""

    since_ns: int
    readings: int
    time_ns: int
    fault: Fault


class ProbeStates:
    """Every parameter that the site names is checked. `needed` are those that a plan or an alert depends on.

    `recovering` holds each limit that is broken, or that its value has come back within by less than the dead band.
    It is by tank, outlet and parameter, and gives the time of the last breach.
    """

    def __init__(self, plant: Water) -> None:
        self._plant = plant
        limited = {name for outlet in plant.outlets for name in outlet.limits}
        self.needed = {(user.id, DEMAND) for user in plant.users}
        self.needed |= {(tank.id, name) for tank in plant.tanks for name in (*limited, *tank.limits)}
        self.needed |= {(tank.id, LEVEL) for tank in plant.tanks if tank.max_m3}
        self.needed |= {(pump.id, name) for pump in plant.pumps for name in (*SWITCHES, POWER)}
        self.needed |= {(pump.source, PUMPS_RUNNING) for pump in plant.pumps}
        self.needed |= {(tank.id, INFLOW) for tank in plant.catchments}
        self._catchments, self._qualities = {tank.id for tank in plant.catchments}, plant.qualities
        self.limits = {
            (tank.id, name): plant.limits_on(tank, name) for tank in plant.tanks for name in sorted(self._qualities)
        }
        self.recovering: dict[tuple[str, str, str], int] = {}
        self._stale_ns = {name: to_ns(plant.stale_s(name)) for name in plant.parameters}
        self._other_stale_ns = to_ns(plant.stale_after_s)
        watched = self.needed | {(tank.id, name) for tank in plant.tanks for name in plant.qualities}
        watched |= {(tank.id, DISCHARGE) for tank in plant.tanks if DISCHARGE in self._stale_ns}
        self._probes = {key: self._new_probe(*key) for key in sorted(watched)}
        self._meter_faults: dict[str, Fault] = {}
        self._dropped: dict[Key, _Dropped] = {}
        self.measured: dict[Key, Measured] = {}

    @property
    def meters(self) -> list[Key]:
        """Those of the common inflow that have been heard from."""
        return sorted(key for key in self.measured if key[1] == INFLOW and key[0] not in self._catchments)

    def subject_of(self, key: Key) -> str:
        return "inflow" if key[1] == INFLOW and key[0] not in self._catchments else key[0]

    def take(self, reading: Reading, now_ns: int) -> Reading | None:
        """The reading as it is believed. What is already stale, as a broker may have retained, is not taken."""
        age_ns, values, faults = now_ns - reading.time_ns, {}, {}
        for name, value in reading.values.items():
            key = reading.source, name
            if age_ns > self._stale_ns.get(name, self._other_stale_ns):
                reason = f"readings arrive {duration(age_ns / SECOND)} old, so check the sender's clock and time zone"
                self._note_dropped(key, reading.time_ns, Fault("time", value or 0, reason), now_ns)
                continue
            values[name] = self._zeroed(key, value)
            if fault := self._judge(key, reading, values[name], now_ns):
                values[name], faults[name] = values[name] if self._is_kept(key, fault) else None, fault
        return Reading(reading.source, reading.time_ns, values, faults, reading.bounds) if values else None

    def review(self, now_ns: int) -> None:
        """A probe that sends only late readings is faulty. A meter that others have outlived by a day is gone."""
        for key, dropped in list(self._dropped.items()):
            held = self.measured.get(key)
            is_fresh = held and held.value is not None and not self.is_stale(key, now_ns)
            if dropped.readings > 1 and now_ns - dropped.since_ns >= (_LATE_NS if is_fresh else _BACKLOG_NS):
                self._probes[key].fault = dropped.fault
                self.measured[key] = (held or Measured(0, None, None))._replace(time_ns=dropped.time_ns, value=None)
        meters = self.meters
        newest_ns = max((self.measured[key].time_ns for key in meters), default=0)
        for key in meters:
            if newest_ns - self.measured[key].time_ns > max(DAY, self._stale_ns[INFLOW]) and key not in self._dropped:
                del self.measured[key], self._probes[key]
                self.needed.discard(key)

    def restore(self, reading: Reading, now_ns: int) -> None:
        """From the store, however old. A fault stands until the probe's next reading."""
        for name, value in reading.values.items():
            if probe := self._probe(key := (reading.source, name)):
                standing = probe.fault
                self._judge(key, reading, value, now_ns)
                probe.fault = probe.fault or (standing if value is None else None)

    def resume(self, key: Key, fault: Fault) -> None:
        """The fault of an inflow meter that has no name goes to the first that is heard of."""
        if key in self._probes:
            self._probes[key].fault = fault
        elif key[1] == INFLOW:
            self._meter_faults[key[0]] = fault

    def fault(self, key: Key) -> Fault | None:
        return self._probes[key].fault

    def faults(self) -> Iterator[tuple[Key, Fault]]:
        return ((key, probe.fault) for key, probe in self._probes.items() if probe.fault)

    def is_stale(self, key: Key, now_ns: int) -> bool:
        return now_ns - self.measured[key].time_ns > self._stale_ns[key[1]]

    def fresh(self, key: Key, now_ns: int) -> tuple[int, float] | None:
        """The time and the value, where that can be used."""
        last = self.measured.get(key)
        return None if last is None or last.value is None or self.is_stale(key, now_ns) else (last.time_ns, last.value)

    def scale(self, key: Key) -> float | None:
        """What a change of a quality is large or small against: the scale of its tightest limit."""
        return min((limit.scale for limit in self.limits.get(key, ())), default=None)

    def resolution(self, key: Key) -> float:
        return self._probes[key].resolution

    def is_harmless(self, key: Key, fault: Fault) -> bool:
        """Whether the plans would be the same if the value in doubt were wrong."""
        limits = self.limits.get(key, ())
        if fault.check == "spike":
            return not any(limit.breach(fault.value) for limit in limits)
        return self._is_kept(key, fault) and not any(is_close(limit, fault.value) for limit in limits)

    def trouble(self, key: Key, now_ns: int) -> str | None:
        """Why what was measured cannot be used, or None where it can."""
        if self.measured[key].value is None:
            fault = self.fault(key)
            return f"is faulty ({fault.reason})" if fault else "has no value"
        return "is stale" if self.is_stale(key, now_ns) else None

    def _new_probe(self, source: str, name: str) -> Probe:
        plant = self._plant
        check, resting = plant.check(name), (0.0,) if name in (INFLOW, DEMAND, LEVEL) else ()
        full_m3 = next((tank.max_m3 for tank in plant.tanks if tank.id == source and name == LEVEL), 0)
        if full_m3 and check.max is None:
            check = check.model_copy(update={"max": _FULLEST * full_m3})
        return Probe(
            check,
            self._stale_ns[name],
            (*resting, full_m3) if full_m3 else resting,
            self.scale((source, name)) or full_m3 / 2,
            switches=name == INFLOW,
        )

    def _is_kept(self, key: Key, fault: Fault) -> bool:
        """A quality may rightly stand still, so it is in doubt then, but is still used."""
        return fault.check == "stuck" and key[1] in self._qualities

    def _note_breaches(self, key: Key, measured: Measured, value: float) -> None:
        tank = next(tank for tank in self._plant.tanks if tank.id == key[0])
        holders = [
            (OWN, tank.limits),
            *((outlet.name, outlet.limits) for outlet in self._plant.outlets if outlet.piped_to(tank)),
        ]
        for holder, limit in ((holder, limits[key[1]]) for holder, limits in holders if key[1] in limits):
            if limit.breach(value, measured.bound):
                self.recovering[tank.id, holder, key[1]] = measured.time_ns
            elif (broken_ns := self.recovering.get(own := (tank.id, holder, key[1]))) is not None and (
                measured.bound or limit.room(value) >= limit.band or measured.time_ns - broken_ns >= _RECOVERED_NS
            ):
                del self.recovering[own]

    def _probe(self, key: Key) -> Probe | None:
        if (
            key[1] == INFLOW
            and key not in self._probes
            and sum(name == INFLOW for _, name in self._probes) < MOST_METERS
        ):
            self._probes[key] = self._new_probe(*key)
            self._probes[key].fault = self._meter_faults.pop(key[0], None) or self._meter_faults.pop("", None)
            self.needed.add(key)
        return self._probes.get(key)

    def _zeroed(self, key: Key, value: float | None) -> float | None:
        plant, (source, name) = self._plant, key
        if value is None or value >= 0 or (check := plant.check(name)).min != 0 or value in check.sentinels:
            return value
        if name in (INFLOW, DEMAND, LEVEL, POWER, DISCHARGE):
            usual = {(user.id, DEMAND): user.usual_m3_h for user in plant.users}
            usual |= {(tank.id, LEVEL): tank.max_m3 for tank in plant.tanks} | {(source, INFLOW): plant.inflow_m3_h}
            usual |= {(tank.id, INFLOW): tank.inflow_m3_h or 0 for tank in plant.catchments}
            usual |= {(pump.id, POWER): pump.kw for pump in plant.pumps}
            slack = max(_ZERO_SHARE * usual.get(key, 0), 0.1)
        else:
            # Clean water is the unsafe guess, and -1 is often a code for an error.
            limits = [outlet.limits.get(name) for outlet in plant.outlets] + [t.limits.get(name) for t in plant.tanks]
            slack = min([0.5, *(_ZERO_SHARE * limit.max for limit in limits if limit and limit.max)])
        return 0.0 if value >= -slack else value

    def _note_dropped(self, key: Key, time_ns: int, fault: Fault, now_ns: int) -> None:
        if self._probe(key):
            before = self._dropped.get(key, _Dropped(now_ns, 1, time_ns, fault))
            self._dropped[key] = _Dropped(
                before.since_ns, before.readings + (time_ns != before.time_ns), time_ns, fault
            )

    def _judge(self, key: Key, reading: Reading, value: float | None, now_ns: int) -> Fault | None:
        probe, held, fault = self._probe(key), self.measured.get(key), reading.faults.get(key[1])
        # A probe whose clock runs ahead must not stay fresh for ever.
        time_ns, bound = min(reading.time_ns, now_ns), reading.bounds.get(key[1])
        if probe is None:
            return fault
        if held and time_ns < held.time_ns <= now_ns:
            step = duration((held.time_ns - time_ns) / SECOND)
            reason = f"the timestamps went back by {step}, so check the sender's clock"
            self._note_dropped(key, time_ns, Fault("time", value or 0, reason), now_ns)
            return probe.impossible(value) if value is not None else fault
        self._dropped.pop(key, None)
        if value is None:
            probe.fault = fault
        elif bound:
            probe.judge_bound()
        else:
            fault = probe.judge(reading.time_ns, value)
        if value is not None and (fault is None or self._is_kept(key, fault)):
            self.measured[key] = Measured(time_ns, value, value, bound, time_ns)
            if self.limits.get(key):
                self._note_breaches(key, self.measured[key], value)
        elif not (fault and fault.check == "spike" and held):
            self.measured[key] = (held or Measured(0, None, None))._replace(time_ns=time_ns, value=None)
        return fault
