"""Each inflow and demand over the steps of a plan: from its forecast, its last reading, or the site file."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from minewatch.records.times import HOUR
from minewatch.records.water_history import COMMON, INTERVAL_NS
from minewatch.settings.water import Water
from minewatch.settings.water_probes import DEMAND, INFLOW
from minewatch.solvers.jit import Floats
from minewatch.solvers.water.forecast import PER_DAY, Forecast, Past, first_error_m3, forecast
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.local_clock import MINUTE, half_hours
from minewatch.solvers.water.plant_state import Key, PlantState


class Flows(NamedTuple):
    """In m³/h by step, and then by tank or user. Each error is a `Forecast.error_m3`, by tank or user."""

    inflow: Floats
    own_inflow: Floats
    demand: Floats
    error_m3: Floats
    own_error_m3: Floats
    demand_error_m3: Floats


class _Stated(NamedTuple):
    usual: float
    seasonal: Mapping[str, float]
    daily: Mapping[int, float]


class FlowForecaster:
    """A forecast is made once for each half hour, and kept for the plans within it."""

    def __init__(self, plant: Water) -> None:
        self._plant = plant
        self._made: dict[Key, tuple[bytes, Forecast | None]] = {}

    def over(self, horizon: Horizon, state: PlantState) -> Flows:
        plant, steps = self._plant, len(horizon.hours)
        common = _Stated(plant.inflow_m3_h, plant.seasonal_inflow_m3_h, {})
        inflow, error_m3 = self._flow(horizon, state, (COMMON, INFLOW), common, state.inflow_m3_h)
        own_inflow, own_error_m3 = np.zeros((steps, len(plant.tanks))), np.zeros((len(plant.tanks), PER_DAY))
        for tank in plant.catchments:
            i, stated = plant.tanks.index(tank), _Stated(tank.inflow_m3_h or 0, {}, tank.daily)
            live = state.own_inflow_m3_h.get(tank.id)
            own_inflow[:, i], own_error_m3[i] = self._flow(horizon, state, (tank.id, INFLOW), stated, live)
            # A plan for stated figures alone is a study, and has no errors to allow for.
            if not own_error_m3[i].any() and tank.id in state.gauged:
                own_error_m3[i] = first_error_m3(horizon.hours @ own_inflow[:, i] / horizon.hours.sum())
        demand, demand_error_m3 = np.zeros((steps, len(plant.users))), np.zeros((len(plant.users), PER_DAY))
        for j, user in enumerate(plant.users):
            stated, live = _Stated(user.usual_m3_h, user.seasonal_m3_h, user.daily), state.demand_m3_h.get(user.id)
            demand[:, j], demand_error_m3[j] = self._flow(horizon, state, (user.id, DEMAND), stated, live)
        return Flows(inflow, own_inflow, demand, error_m3, own_error_m3, demand_error_m3)

    def _flow(
        self, horizon: Horizon, state: PlantState, key: Key, stated: _Stated, live: float | None
    ) -> tuple[Floats, Floats]:
        made = self._forecast(horizon, key, state.past[key], stated) if key in state.past else None
        if made is None:
            return horizon.flow(*stated, live), np.zeros(PER_DAY)
        own = np.clip((horizon.clock.utc * MINUTE - made.start_ns) // INTERVAL_NS, 0, len(made.expected) - 1)
        expected, pattern = (horizon.mean(values[own]) for values in (made.expected, made.pattern))
        # A flow that is further above its pattern than a shift of an hour and its errors explain is taken to stay
        # there.
        if live is not None and (excess := live - made.highest) > made.error_m3[0] * HOUR / INTERVAL_NS:
            expected = np.maximum(expected, pattern + excess)
        # Levels that are read with noise can make an inflow negative. That is set against what comes after it.
        expected = np.diff(np.maximum.accumulate(np.append(0, np.cumsum(expected * horizon.hours)))) / horizon.hours
        # A tank evens out its own inflow's noise, but what is treated or supplied now must match the meter.
        if live is not None and (key[0] == COMMON or key[1] == DEMAND):
            expected[0] = live
        return np.round(expected, 6), made.error_m3

    def _forecast(self, horizon: Horizon, key: Key, past: Past, stated: _Stated) -> Forecast | None:
        mark = np.append(past.means, past.stop_ns // INTERVAL_NS).tobytes()
        if key not in self._made or self._made[key][0] != mark:
            ahead = PER_DAY + round(self._plant.horizon_h * HOUR / INTERVAL_NS)
            start_ns = past.stop_ns - len(past.means) * INTERVAL_NS
            clock = half_hours(self._plant, horizon.zone, start_ns, len(past.means) + ahead)
            self._made[key] = mark, forecast(past, clock.flow(*stated), clock.half_hour)
        return self._made[key][1]
