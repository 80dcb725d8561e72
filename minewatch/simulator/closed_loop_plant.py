"""A water plant that is run by a controller for days on end, and keeps its own accounts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from minewatch.records import Reading
from minewatch.records.plans import Step
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.tariff import WEEKDAYS
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Costed, Outlet, Tank
from minewatch.settings.water_probes import INFLOW, LEVEL

_SLICES = 15
_NOISE = 0.004


class Conditions(NamedTuple):
    """The truth for a while. `quality` holds what differs from the site file, by tank."""

    inflow_m3_h: float
    quality: Mapping[str, Mapping[str, float]]


@dataclass
class Accounts:
    """`unfit_m3` was delivered or discharged outside a limit. `lowest_m3` is by tank."""

    cost: float = 0
    overflow_m3: float = 0
    unfit_m3: float = 0
    wanted_m3: dict[str, float] = field(default_factory=dict)
    supplied_m3: dict[str, float] = field(default_factory=dict)
    short_m3: dict[str, float] = field(default_factory=dict)
    lowest_m3: dict[str, float] = field(default_factory=dict)


class Waterworks:
    """It follows orders as far as there is water and room, and shares no arithmetic with the planner.

    Pumps stop at a tank's minimum, and a stage stops when its tank is full. A tank that the inflow feeds
    takes whatever the orders did not foresee, and spills if it is full. Seasons are not simulated.
    """

    def __init__(self, plant: Water, zone: tzinfo, seed: int = 0) -> None:
        self._plant, self._zone, self._rng = plant, zone, np.random.default_rng(seed)
        self._tanks = {tank.id: tank for tank in plant.tanks}
        self._users = {user.id: user for user in plant.users}
        (self._sump,) = (tank for tank in plant.tanks if tank.fed_by is None)
        self.level_m3 = {tank.id: tank.usual_m3 for tank in plant.tanks}
        self.accounts = Accounts(lowest_m3=dict(self.level_m3))

    def readings(self, time_ns: int, truth: Conditions) -> Iterator[Reading]:
        """With a little noise."""
        yield Reading("inflow", time_ns, {INFLOW: truth.inflow_m3_h * self._rng.normal(1, 5 * _NOISE)})
        for tank in self._plant.tanks:
            values = {name: value * self._rng.normal(1, _NOISE) for name, value in _quality(tank, truth).items()}
            level_m3 = max(self.level_m3[tank.id] + self._rng.normal(0, _NOISE / 2) * tank.max_m3, 0)
            yield Reading(tank.id, time_ns, values | {LEVEL: level_m3})

    def follow(self, orders: Step, time_ns: int, hours: float, truth: Conditions) -> None:
        for part in range(_SLICES):
            local = datetime.fromtimestamp((time_ns + to_ns(3600 * hours * part / _SLICES)) // SECOND, self._zone)
            self._run(orders, local, hours / _SLICES, truth)

    def _run(self, orders: Step, local: datetime, hours: float, truth: Conditions) -> None:
        plant, accounts, level, price = self._plant, self.accounts, self.level_m3, self._price(local)

        def pump(tank: Tank, m3: float, through: Costed, outlet: Outlet | None = None) -> float:
            m3 = max(min(m3, level[tank.id] - tank.min_m3), 0)
            level[tank.id] -= m3
            accounts.cost += m3 * (through.fixed_per_m3 + price * through.energy_kwh_per_m3)
            quality = _quality(tank, truth)
            if outlet and any(limit.breach(quality[name]) for name, limit in outlet.limits.items()):
                accounts.unfit_m3 += m3
            return m3

        inflow_m3 = hours * truth.inflow_m3_h
        level[self._sump.id] += inflow_m3
        accounts.cost += inflow_m3 * (self._sump.fixed_per_m3 + price * self._sump.energy_kwh_per_m3)
        for order in orders.tanks:
            if (tank := self._tanks[order.tank]).fed_by:
                room_m3 = tank.max_m3 - level[tank.id] + hours * _drawn_m3_h(orders, self._tanks, tank)
                level[tank.id] += pump(self._tanks[tank.fed_by], min(hours * order.treated_m3_h, room_m3), tank)
        got = dict.fromkeys(self._users, 0.0)
        for flow in orders.flows:
            tank, user = self._tanks[flow.tank], self._users[flow.user]
            got[user.id] += pump(tank, hours * flow.m3_h, user.pipe(tank), user)
        for order in orders.tanks:
            if plant.discharge:
                pump(self._tanks[order.tank], hours * order.discharge_m3_h, plant.discharge, plant.discharge)
        for tank in plant.tanks:
            accounts.overflow_m3 += max(level[tank.id] - tank.max_m3 - 1e-6, 0)
            level[tank.id] = min(level[tank.id], tank.max_m3)
            accounts.lowest_m3[tank.id] = min(accounts.lowest_m3[tank.id], level[tank.id])
        for user in plant.users:
            starts = [start for start in user.daily if start <= 60 * local.hour + local.minute] or list(user.daily)
            wanted_m3 = hours * user.usual_m3_h * (user.daily[max(starts)] if starts else 1)
            short_m3 = max(wanted_m3 * (1 - user.variation_percent / 100) - got[user.id] - 1e-5, 0)
            for book, m3 in ((accounts.wanted_m3, wanted_m3), (accounts.supplied_m3, got[user.id])):
                book[user.id] = book.get(user.id, 0) + m3
            accounts.short_m3[user.id] = accounts.short_m3.get(user.id, 0) + short_m3

    def _price(self, local: datetime) -> float:
        """For periods that end on the day they start."""
        tariff, minute = self._plant.tariff, 60 * local.hour + local.minute
        price = tariff.price_per_kwh if tariff else 0.0
        for period in tariff.periods if tariff else ():
            if period.start <= minute < period.end and WEEKDAYS[local.weekday()] in period.days:
                price = period.price_per_kwh
        return price


def _quality(tank: Tank, truth: Conditions) -> dict[str, float]:
    return {**tank.quality, **truth.quality.get(tank.id, {})}


def _drawn_m3_h(orders: Step, tanks: Mapping[str, Tank], tank: Tank) -> float:
    onward = sum(order.treated_m3_h for order in orders.tanks if tanks[order.tank].fed_by == tank.id)
    discharged = sum(order.discharge_m3_h for order in orders.tanks if order.tank == tank.id)
    return onward + discharged + sum(flow.m3_h for flow in orders.flows if flow.tank == tank.id)


Controller = Callable[[list[Reading], int], Step]


def run_closed_loop(
    works: Waterworks,
    control: Controller,
    truth: Callable[[float], Conditions],
    start_ns: int,
    hours: float,
    tick_h: float,
) -> Accounts:
    """At each tick the controller gets the readings and the time. `truth` is by the hours since the start."""
    for tick in range(round(hours / tick_h)):
        now_ns, conditions = start_ns + to_ns(3600 * tick * tick_h), truth(tick * tick_h)
        works.follow(control(list(works.readings(now_ns, conditions)), now_ns), now_ns, tick_h, conditions)
    return works.accounts
