"""The plant's half hours as they were measured: its readings, its water account, and its energy and cost."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import tzinfo

from minewatch.pipeline.water.plant_rates import Rates, plant_rates
from minewatch.pipeline.water.probe_state import ProbeStates
from minewatch.pipeline.water.pump_states import PumpStates
from minewatch.records.plans import Step, step_at
from minewatch.records.times import DAY, HOUR
from minewatch.records.water_history import INTERVAL_NS, Interval, Statistic, add_pair
from minewatch.settings.water import Water
from minewatch.settings.water_probes import LEVEL
from minewatch.solvers.water.local_clock import MINUTE, LocalClock

# A level that is read after a longer pause than this starts its tank's balance anew.
_LONGEST_PAUSE_NS = 6 * HOUR


@dataclass
class _Balance:
    """A tank since its level was last read. It `tells_inflow` if no meter did, and each pump's state was read."""

    since_ns: int
    level_m3: float
    gained_m3: float = 0.0
    tells_inflow: bool = True


class Ledger:
    """Each value holds until the next, or until it is stale. So call `accrue` before anything is changed."""

    def __init__(self, plant: Water, zone: tzinfo | None, instruments: ProbeStates, pumps: PumpStates) -> None:
        self._plant, self._zone, self._instruments, self._pumps = plant, zone, instruments, pumps
        self.until_ns: int | None = None
        self._intervals: dict[int, Interval] = {}
        self._changed: set[int] = set()
        self._balances: dict[str, _Balance] = {}
        self._catchments = {tank.id for tank in plant.catchments}
        self._means = [name for name, limit in plant.discharge.limits.items() if limit.means] if plant.discharge else []
        self._priced: tuple[int, list[tuple[float, str]]] = -1, []

    def restored(self, intervals: Iterable[Interval], now_ns: int) -> Iterator[Interval]:
        """The same intervals. The one that is not over yet is carried on."""
        for interval in intervals:
            if 0 <= now_ns - interval.start_ns < INTERVAL_NS:
                self._intervals[interval.start_ns] = interval
            yield interval

    def take_changed(self) -> list[Interval]:
        """Those that have changed since the last call. A level that is read late changes one that is over."""
        changed = [self._intervals[start_ns].copy() for start_ns in sorted(self._changed)]
        oldest_ns = (self.until_ns or 0) - _LONGEST_PAUSE_NS - INTERVAL_NS
        self._intervals = {start_ns: each for start_ns, each in self._intervals.items() if start_ns >= oldest_ns}
        self._changed.clear()
        return changed

    def accrue(self, now_ns: int, orders: tuple[Step, ...]) -> None:
        """A clock that is set back, or on by more than a day, leaves a gap."""
        if self.until_ns is None or not 0 <= now_ns - self.until_ns <= DAY:
            self.until_ns, self._balances = now_ns, {}
        while (at_ns := self.until_ns) < now_ns:
            step, (price, period, price_ends_ns) = step_at(orders, at_ns), self._price_at(at_ns)
            self.until_ns = min(now_ns, price_ends_ns, step.stop_ns if step else now_ns)
            self._pumps.update(step, at_ns)
            rates = plant_rates(self._plant, self._instruments, self._pumps, step, at_ns)
            interval, hours = self._interval(at_ns), (self.until_ns - at_ns) / HOUR
            interval.hours += hours
            self._add_readings(interval, at_ns, hours)
            self._add_water(interval, rates, at_ns, hours)
            cost = hours * (rates.fixed_cost_per_h + price * rates.power_kw)
            _add(interval.account, {"energy_kwh": hours * rates.power_kw, "cost": cost})
            add_pair(interval.tariff, period, hours * rates.power_kw, hours * rates.power_kw * price)
            self._add_orders(interval, step, hours)

    def note_level(self, tank: str, level_m3: float) -> None:
        """What the tank has gained since its last level is shared evenly over that time."""
        now_ns, before = self.until_ns or 0, self._balances.get(tank)
        if before and before.since_ns == now_ns:
            return
        self._balances[tank] = _Balance(now_ns, level_m3)
        if before is None or now_ns - before.since_ns > _LONGEST_PAUSE_NS:
            return
        span_h = (now_ns - before.since_ns) / HOUR
        stored_m3_h = (level_m3 - before.level_m3) / span_h
        for interval, hours in self._between(before.since_ns, now_ns):
            _add(interval.account, {"stored_m3": hours * stored_m3_h})
            if before.tells_inflow and tank in self._catchments:
                inflow_m3_h = stored_m3_h - before.gained_m3 / span_h
                _add(interval.account, {"taken_in_m3": hours * inflow_m3_h})
                # From one level to the next it is mostly noise, so only the mean is kept.
                own = _with(interval.inflows.get(tank), inflow_m3_h, hours)
                interval.inflows[tank] = own._replace(low=own.mean, high=own.mean)

    def _add_readings(self, interval: Interval, at_ns: int, hours: float) -> None:
        for source, name in self._instruments.measured:
            if fresh := self._instruments.fresh((source, name), at_ns):
                own = interval.readings.setdefault(source, {})
                own[name] = _with(own.get(name), fresh[1], hours)

    def _add_water(self, interval: Interval, rates: Rates, at_ns: int, hours: float) -> None:
        assumed, taken_in = set(rates.assumed), sum(rates.metered.values())
        for name, m3_h in rates.metered.items():
            interval.inflows[name] = _with(interval.inflows.get(name), m3_h, hours)
        for tank, balance in self._balances.items():
            balance.gained_m3 += hours * rates.gain.get(tank, 0.0)
            is_gauged = self._instruments.fresh((tank, LEVEL), at_ns) is not None
            balance.tells_inflow &= is_gauged and tank not in rates.metered and tank not in rates.unsure
        for name in rates.planned_inflow.keys() - rates.metered.keys():
            is_told = name in self._catchments and name in self._balances and self._balances[name].tells_inflow
            taken_in += 0 if is_told else rates.planned_inflow[name]
            assumed |= {"taken_in_m3"} if is_told or rates.planned_inflow[name] > 1e-3 else set()
        if any(tank.max_m3 and not self._instruments.fresh((tank.id, LEVEL), at_ns) for tank in self._plant.tanks):
            assumed.add("stored_m3")
        interval.assumed = sorted({*interval.assumed, *assumed})
        flows = {"taken_in_m3": taken_in, "reused_m3": rates.reused, "discharged_m3": sum(rates.discharge.values())}
        _add(interval.account, {name: hours * m3_h for name, m3_h in flows.items()})
        self._add_loads(interval, rates, hours)

    def _add_loads(self, interval: Interval, rates: Rates, hours: float) -> None:
        """Water that leaves while its probe is out counts at the last value that was believed."""
        for tank in self._plant.tanks:
            for name in self._means if (m3 := hours * rates.discharge[tank.id]) else ():
                last = self._instruments.measured.get((tank.id, name))
                value = tank.quality.get(name) if last is None or last.last_value is None else last.last_value
                if value is not None:
                    add_pair(interval.discharged, name, m3, m3 * value)

    def _add_orders(self, interval: Interval, step: Step | None, hours: float) -> None:
        ordered = dict(step.pumps) if step else {}
        for pump, state in self._pumps.states.items():
            add_pair(interval.pumps, pump, hours * state.on, hours * ordered.get(pump, False))
        if step:
            reused = sum(flow.m3_h for flow in step.flows)
            stored = step.inflow_m3_h - reused - step.discharge_m3_h - step.overflow_m3_h
            rates = {"taken_in_m3": step.inflow_m3_h, "reused_m3": reused, "discharged_m3": step.discharge_m3_h}
            rates |= {"stored_m3": stored, "energy_kwh": step.power_kw, "cost": step.cost_per_h}
            _add(interval.planned, {name: hours * rate for name, rate in rates.items()})

    def _interval(self, time_ns: int) -> Interval:
        self._changed.add(start_ns := time_ns // INTERVAL_NS * INTERVAL_NS)
        return self._intervals.setdefault(start_ns, Interval(start_ns))

    def _between(self, start_ns: int, stop_ns: int) -> Iterator[tuple[Interval, float]]:
        for own_ns in range(start_ns // INTERVAL_NS * INTERVAL_NS, stop_ns, INTERVAL_NS):
            yield self._interval(own_ns), (min(own_ns + INTERVAL_NS, stop_ns) - max(own_ns, start_ns)) / HOUR

    def _price_at(self, time_ns: int) -> tuple[float, str, int]:
        """The price, its period, and when either changes or the half hour ends."""
        start_ns, tariff = time_ns // INTERVAL_NS * INTERVAL_NS, self._plant.tariff
        if tariff is None:
            return 0.0, "no tariff", start_ns + INTERVAL_NS
        if self._priced[0] != start_ns:
            prices, periods = LocalClock(self._plant, self._zone, start_ns, start_ns + INTERVAL_NS).prices()
            labels = tariff.labels
            self._priced = start_ns, [(price, labels[own]) for price, own in zip(prices.tolist(), periods, strict=True)]
        minutes, first = self._priced[1], (time_ns - start_ns) // MINUTE
        last = next(
            (minute for minute in range(first, len(minutes)) if minutes[minute] != minutes[first]), len(minutes)
        )
        return *minutes[first], start_ns + last * MINUTE


def _with(before: Statistic | None, value: float, hours: float) -> Statistic:
    if before is None:
        return Statistic(hours, value, value, value)
    mean = before.mean + (value - before.mean) * hours / (before.hours + hours)
    return Statistic(before.hours + hours, mean, min(before.low, value), max(before.high, value))


def _add(totals: dict[str, float], amounts: dict[str, float]) -> None:
    for name, amount in amounts.items():
        totals[name] = totals.get(name, 0.0) + amount
