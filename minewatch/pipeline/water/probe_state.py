"""The plant's probes and meters: what each last said, and whether it is believed."""

from collections.abc import Iterator
from typing import NamedTuple

from minewatch.records import Fault, Reading
from minewatch.records.times import to_ns
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, INFLOW, LEVEL
from minewatch.solvers.water.reading_checks import Probe

# A source and a parameter. The inflow may come under any name, so its source is empty.
Key = tuple[str, str]
# A tank may stand a little above its working maximum.
_FULLEST = 1.25


class Measured(NamedTuple):
    """`last_value` is the latest that was a number and was believed."""

    time_ns: int
    value: float | None
    last_value: float | None


def key_of(source: str, parameter: str) -> Key:
    return "" if parameter == INFLOW else source, parameter


class ProbeStates:
    """Every parameter that the site names is checked. `needed` are those that a plan or an alert depends on."""

    def __init__(self, plant: Water) -> None:
        limited = {name for outlet in plant.outlets for name in outlet.limits}
        self.needed = {("", INFLOW), *((user.id, DEMAND) for user in plant.users)}
        self.needed |= {(tank.id, name) for tank in plant.tanks for name in (*limited, *tank.limits)}
        self.needed |= {(tank.id, LEVEL) for tank in plant.tanks if tank.max_m3}
        self._stale_ns = {
            name: to_ns(plant.check(name).stale_after_s or plant.stale_after_s) for name in plant.parameters
        }
        self._other_stale_ns = to_ns(plant.stale_after_s)
        watched = self.needed | {(tank.id, name) for tank in plant.tanks for name in plant.qualities}
        self._probes = {key: self._probe(plant, *key) for key in sorted(watched)}
        self.measured: dict[Key, Measured] = {}

    def _probe(self, plant: Water, source: str, name: str) -> Probe:
        check, resting = plant.check(name), (0.0,) if name in (INFLOW, DEMAND, LEVEL) else ()
        full_m3 = next((tank.max_m3 for tank in plant.tanks if tank.id == source and name == LEVEL), 0)
        if full_m3 and check.max is None:
            check = check.model_copy(update={"max": _FULLEST * full_m3})
        return Probe(check, self._stale_ns[name], (*resting, full_m3) if full_m3 else resting)

    def take(self, reading: Reading, now_ns: int) -> Reading | None:
        """The reading as it is believed. What is already stale, as a broker may have retained, changes nothing."""
        age_ns = now_ns - reading.time_ns
        fresh = {
            name: value
            for name, value in reading.values.items()
            if age_ns <= self._stale_ns.get(name, self._other_stale_ns)
        }
        faults = {}
        for name, value in fresh.items():
            if fault := self._judge(key_of(reading.source, name), reading, value, now_ns):
                faults[name] = fault
        return Reading(reading.source, reading.time_ns, fresh | dict.fromkeys(faults), faults) if fresh else None

    def restore(self, reading: Reading, now_ns: int) -> None:
        """From the store, however old. A fault stands until the probe's next reading."""
        for name, value in reading.values.items():
            key = key_of(reading.source, name)
            if key in self._probes:
                probe = self._probes[key]
                standing = probe.fault
                self._judge(key, reading, value, now_ns)
                probe.fault = probe.fault or (standing if value is None else None)

    def resume(self, key: Key, fault: Fault) -> None:
        if key in self._probes:
            self._probes[key].fault = fault

    def _judge(self, key: Key, reading: Reading, value: float | None, now_ns: int) -> Fault | None:
        probe, held, fault = self._probes.get(key), self.measured.get(key), reading.faults.get(key[1])
        # A probe whose clock runs ahead must not stay fresh for ever.
        time_ns = min(reading.time_ns, now_ns)
        if probe is None or (held and time_ns < held.time_ns <= now_ns):
            return probe.impossible(value) if probe and value is not None else fault
        if value is None:
            probe.fault = fault
        else:
            fault = probe.judge(reading.time_ns, value)
        if fault is None and value is not None:
            self.measured[key] = Measured(time_ns, value, value)
        elif not (fault and fault.check == "spike" and held):
            self.measured[key] = Measured(time_ns, None, held.last_value if held else None)
        return fault

    def fault(self, key: Key) -> Fault | None:
        return self._probes[key].fault

    def faults(self) -> Iterator[tuple[Key, Fault]]:
        return ((key, probe.fault) for key, probe in self._probes.items() if probe.fault)

    def is_stale(self, key: Key, now_ns: int) -> bool:
        return now_ns - self.measured[key].time_ns > self._stale_ns[key[1]]

    def trouble(self, key: Key, now_ns: int) -> str | None:
        """Why what was measured cannot be used, or None where it can."""
        if self.measured[key].value is None:
            fault = self.fault(key)
            return f"is faulty ({fault.reason})" if fault else "has no value"
        return "is stale" if self.is_stale(key, now_ns) else None
