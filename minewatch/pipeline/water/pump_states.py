"""Whether each pump runs, since when, and when it was started: as it is measured, or else as it was ordered."""

from collections.abc import Iterator, Mapping

from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.records.plans import Step
from minewatch.records.text import duration
from minewatch.records.times import DAY, SECOND
from minewatch.records.water_history import PumpState
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Pump
from minewatch.settings.water_probes import IN_SERVICE, POWER, PUMPS_RUNNING, RUNNING

# A pump that switches this soon after its order counts its run or rest from the order, or each switch would put
# off the next.
_OBEYS_NS = 120 * SECOND
# Of its rated power. Less than this is the cabinet's heater, or the meter's error.
_RUNS_ABOVE = 0.2


class PumpStates:
    """`measured` are the pumps whose state the last `update` had from a reading."""

    def __init__(self, plant: Water, instruments: ProbeStates) -> None:
        self._plant, self._instruments = plant, instruments
        self.states: dict[str, PumpState] = {}
        self.measured: set[str] = set()
        self._ordered: dict[str, tuple[bool, int]] = {}
        self._read_ns: dict[str, int] = {}

    def restore(self, states: Mapping[str, PumpState], now_ns: int) -> None:
        """A state from before the clock was set back would hold its pump for ever."""
        known = {pump.id for pump in self._plant.pumps}
        self.states = {pump: own for pump, own in states.items() if pump in known and (own.since_ns or 0) <= now_ns}

    @property
    def out_of_service(self) -> frozenset[str]:
        """By the site file, or by the last reading that was believed, however old."""
        last = self._instruments.measured
        return frozenset(
            pump.id
            for pump in self._plant.pumps
            if not pump.in_service or ((pump.id, IN_SERVICE) in last and last[pump.id, IN_SERVICE].last_value == 0)
        )

    def update(self, orders: Step | None, now_ns: int) -> None:
        for pump, on in orders.pumps if orders else ():
            if orders and self._ordered.get(pump, (None,))[0] != on:
                self._ordered[pump] = on, orders.time_ns
        read = self._as_read(now_ns)
        self.measured = set(read)
        for pump in (each.id for each in self._plant.pumps):
            ordered, ordered_ns = self._ordered.get(pump, (None, 0))
            if pump in read:
                on, read_ns = read[pump]
                obeyed = on == ordered and min(self._read_ns.get(pump, read_ns), read_ns - _OBEYS_NS) <= ordered_ns
                is_first = pump not in self.states
                self._switch(pump, on, None if is_first else min(ordered_ns, read_ns) if obeyed else read_ns)
                self._read_ns[pump] = read_ns
            elif orders and ordered is not None:
                self._switch(pump, ordered, ordered_ns if ordered or pump in self.states else None)

    def notes(self, now_ns: int) -> Iterator[str]:
        for pump, (on, ordered_ns) in self._ordered.items():
            if pump in self.measured and self.states[pump].on != on and self._read_ns[pump] - ordered_ns > _OBEYS_NS:
                ago = duration(60 * ((now_ns - ordered_ns) // (60 * SECOND)))
                yield f'pump "{pump}" was due to {"start" if on else "stop"} {ago} ago, and has not: check it'

    def _switch(self, pump: str, on: bool, at_ns: int | None) -> None:
        before = self.states.get(pump)
        if before is None or before.on != on:
            starts_ns = before.starts_ns if before else ()
            if at_ns is not None:
                starts_ns = (*(start for start in starts_ns if 0 <= at_ns - start < DAY), *[at_ns] * on)
            self.states[pump] = PumpState(on, at_ns, starts_ns)

    def _as_read(self, now_ns: int) -> dict[str, tuple[bool, int]]:
        """A pump's own state comes first, then its power, and then the number of its dam's pumps that run."""
        fresh, read = self._instruments.fresh, {}
        for pump in self._plant.pumps:
            if state := fresh((pump.id, RUNNING), now_ns):
                read[pump.id] = state[1] > 0.5, state[0]
            elif pump.kw and (power := fresh((pump.id, POWER), now_ns)):
                read[pump.id] = power[1] > _RUNS_ABOVE * pump.kw, power[0]
        for dam in {pump.source for pump in self._plant.pumps}:
            if count := fresh((dam, PUMPS_RUNNING), now_ns):
                own = [pump for pump in self._plant.pumps if pump.source == dam]
                left = round(count[1]) - sum(read[pump.id][0] for pump in own if pump.id in read)
                likeliest = sorted((pump for pump in own if pump.id not in read), key=self._how_unlikely_to_run)
                read |= {pump.id: (place < left, count[0]) for place, pump in enumerate(likeliest)}
        return read

    def _how_unlikely_to_run(self, pump: Pump) -> tuple[bool, bool, bool]:
        is_on, is_ordered = self.states.get(pump.id, (False,))[0], self._ordered.get(pump.id, (False,))[0]
        return pump.id in self.out_of_service, not is_on, not is_ordered
