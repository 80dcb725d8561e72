"""The two gold mines in a closed loop, and the best that could have been done. None of it uses the planner's code."""

from datetime import datetime

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from minewatch import load_site
from minewatch.records import Alert, Plan, Reading
from minewatch.records.times import SECOND, parse_time
from tests.support.servers import ROOT
from tests.support.sites import pipeline_of, read_csv

MINUTE = 60 * SECOND
START = parse_time("2026-06-01T00:00+02:00")
# How far a day's inflow may lie from the mean. With more, no schedule keeps 27L from spilling.
SPREAD = {"one-dam": 0.15, "two-dams": 0.08}


def mine(name, **water):
    site = load_site(ROOT / f"config/{name}.yaml")
    return site.model_copy(update={"water": site.water.model_copy(update=water)})


def inflows(data, site, days, seed):
    """By minute and dam, in m³/h: the measured day, scaled and shifted anew each day, with noise on each half hour."""
    rng, rows = np.random.default_rng(seed), read_csv(data / f"dewatering/{site.site.replace('-', '_')}_inflow.csv")
    day = 3.6 * np.array([[float(row[f"{tank.id} Inflow"]) for tank in site.water.tanks] for row in rows])
    # The record is derived from levels, and its negative values are that method's errors.
    day = np.maximum(day, 0) * day.sum(axis=0) / np.maximum(day, 0).sum(axis=0)
    scales = 1 + SPREAD[site.site] * rng.uniform(-1, 1, (days, day.shape[1]))
    by_minute = (np.repeat(day * scale * rng.normal(1, 0.05, day.shape), 30, axis=0) for scale in scales)
    return np.concatenate([np.roll(own, rng.integers(-20, 21), axis=0) for own in by_minute])


def prices(site, minutes):
    hours = (datetime.fromtimestamp(START // SECOND, site.zone).hour + np.arange(minutes) // 60) % 24
    is_peak = np.isin(hours, (7, 8, 9, 18, 19))
    return np.where(is_peak, 0.8936, np.where((hours >= 22) | (hours < 6), 0.3902, 0.6151))


class Dams:
    """A minute at a time. Pumps do as they are told, so a dam can spill, or be drawn below its least level."""

    def __init__(self, site, inflow_m3_h):
        self.tanks, self.pumps, self.inflow_m3_h = site.water.tanks, site.water.pumps, inflow_m3_h
        self.prices = prices(site, len(inflow_m3_h))
        self.moves = np.array(
            [[p.m3_h * ((p.to == t.id) - (p.source == t.id)) for t in self.tanks] for p in self.pumps]
        )
        self.top, self.least, self.level = (
            np.array([getattr(tank, name) for tank in self.tanks], float) for name in ("max_m3", "min_m3", "level_m3")
        )
        self.on = np.zeros((len(inflow_m3_h), len(self.pumps)), bool)
        self.levels = np.zeros(inflow_m3_h.shape)
        self.spilt_m3 = 0.0

    def run(self, control, every_min):
        """`control` takes this and the minute, and says which pumps run."""
        for first in range(0, len(self.on), every_min):
            self.on[first : first + every_min] = on = control(self, first)
            for minute, gain_m3_h in enumerate(self.inflow_m3_h[first : first + every_min] + on @ self.moves, first):
                level = self.level + gain_m3_h / 60
                self.levels[minute] = self.level = np.minimum(level, self.top)
                self.spilt_m3 += (level - self.level).sum()
        return self

    @property
    def cost(self):
        return self.prices @ self.on @ [pump.kw / 60 for pump in self.pumps]

    @property
    def below_least_m3(self):
        return max((self.least - self.levels).max(), 0)

    def starts(self, number):
        return np.flatnonzero(np.diff(self.on[:, number].astype(int), prepend=0) == 1)

    def broken_rules(self):
        broken = []
        for number, pump in enumerate(self.pumps):
            starts, stops = (
                self.starts(number),
                np.flatnonzero(np.diff(self.on[:, number].astype(int), prepend=0) == -1),
            )
            broken += [(pump.id, "run", a) for a, b in zip(starts, stops, strict=False) if b - a < 60 * pump.min_run_h]
            broken += [
                (pump.id, "rest", a) for a, b in zip(stops, starts[1:], strict=False) if b - a < 60 * pump.min_rest_h
            ]
            later = starts[pump.max_starts_per_day :]
            broken += [(pump.id, "starts", a) for a, b in zip(starts, later, strict=False) if b - a < 1440]
        return broken


class ByPlan:
    """The service's own pipeline, with noise on the levels and on the inflow meters, if there are any."""

    def __init__(self, site, meters=True, seed=0):
        self.pipeline, self.meters, self.rng = pipeline_of(site), meters, np.random.default_rng(seed)
        self.results = []

    def readings(self, dams, minute):
        now_ns = START + minute * MINUTE
        for i, tank in enumerate(dams.tanks):
            values = {"level_m3": dams.level[i] + self.rng.normal(0, 0.002) * tank.max_m3}
            if self.meters:
                values["inflow_m3_h"] = dams.inflow_m3_h[minute, i] * self.rng.normal(1, 0.03)
            yield Reading(tank.id, now_ns, values)
        for number, pump in enumerate(dams.pumps):
            yield Reading(pump.id, now_ns, {"running": float(minute and dams.on[minute - 1, number])})

    def __call__(self, dams, minute):
        now_ns = START + minute * MINUTE
        for reading in self.readings(dams, minute):
            self.pipeline.take(reading, now_ns)
        self.results += [result for result in self.pipeline.advance(now_ns) if not isinstance(result, Reading)]
        return np.array([on for _, on in self.pipeline.water.plan.steps[0].pumps])

    @property
    def alerts(self):
        return [result for result in self.results if isinstance(result, Alert) and result.state == "raised"]

    @property
    def plans(self):
        return [result for result in self.results if isinstance(result, Plan)]


class BySetPoints:
    """Each dam has a level for each price.

    Its pumps start in turn above that, and stop a band below, within their rules.
    """

    def __init__(self, shares, spacing, band):
        self.shares, self.spacing, self.band = shares, spacing, band
        self.starts, self.switched = {}, {}

    def __call__(self, dams, minute):
        on = dams.on[minute - 1].copy() if minute else np.zeros(len(dams.pumps), bool)
        period = np.searchsorted([0.5, 0.7], dams.prices[minute])
        for i, tank in enumerate(dams.tanks):
            own = [number for number, pump in enumerate(dams.pumps) if pump.source == tank.id]
            share, running = (dams.level[i] - dams.least[i]) / (dams.top[i] - dams.least[i]), on[own].sum()
            start_at = min(self.shares[i][period] + self.spacing * running, 0.97)
            wanted = 1 if share > start_at else -1 if share < start_at - self.spacing - self.band else 0
            for number in sorted(own, key=lambda number: self.switched.get(number, -1e9)) if wanted else ():
                pump, since = dams.pumps[number], minute - self.switched.get(number, -1e9)
                recent = [start for start in self.starts.get(number, []) if minute - start < 1440]
                may_start = not on[number] and since >= 60 * pump.min_rest_h and len(recent) < pump.max_starts_per_day
                if may_start if wanted > 0 else on[number] and since >= 60 * pump.min_run_h:
                    on[number], self.switched[number] = wanted > 0, minute
                    self.starts[number] = recent + [minute] * (wanted > 0)
                    break
        return on


def best_set_points(site, inflow_m3_h, tries):
    """The cheapest that a random search finds with hindsight, of those that spill and overdraw least."""
    rng, best, dams = np.random.default_rng(0), None, len(site.water.tanks)
    settings = np.array([0.25, 0.35, 0.85] * dams + [0.08, 0.1])
    for turn in range(tries):
        tried = np.clip(
            settings + rng.normal(0, 0.1, len(settings)) * (rng.random(len(settings)) < 0.4) * bool(turn), 0.01, 0.97
        )
        run = Dams(site, inflow_m3_h).run(BySetPoints(tried[:-2].reshape(dams, 3), *tried[-2:]), 5)
        if best is None or _badness(run) < _badness(best):
            best, settings = run, tried
    return best


def _badness(run):
    return run.cost + 100 * (run.spilt_m3 + run.below_least_m3)


def foresight(site, inflow_m3_h, last_level_m3, seconds, step_min=30):
    """A proven lower bound on the cost of whole pumps with every inflow known, and the best cost found, if any.

    The variables are the steps that each dam's pumps have run so far, and their starts. The limit on starts and the
    least rest are left out, which can only lower both figures.
    """
    dams = Dams(site, inflow_m3_h)
    steps, step_h = len(inflow_m3_h) // step_min, step_min / 60
    first = [[pump.source for pump in dams.pumps].index(tank.id) for tank in dams.tanks]
    units = np.array([sum(pump.source == tank.id for pump in dams.pumps) for tank in dams.tanks])
    pumps, each = [dams.pumps[number] for number in first], sparse.eye_array(len(first))
    change = sparse.kron(sparse.eye_array(steps) - sparse.eye_array(steps, k=-1), each)
    in_a_run = sparse.kron(sum(sparse.eye_array(steps, k=-k) for k in range(round(pumps[0].min_run_h / step_h))), each)
    nothing, untouched = 0 * change, dams.level + np.cumsum(inflow_m3_h, axis=0)[step_min - 1 :: step_min] / 60
    top = np.tile(dams.top, (steps, 1))
    top[-1] = last_level_m3
    moved = sparse.kron(sparse.eye_array(steps), step_h * dams.moves[first].T)
    constraints = [
        LinearConstraint(sparse.hstack([moved, nothing]), (dams.least - untouched).ravel(), (top - untouched).ravel()),
        LinearConstraint(sparse.hstack([change, nothing]), 0, np.tile(units, steps)),
        LinearConstraint(sparse.hstack([change @ change, -sparse.eye_array(change.shape[0])]), ub=0),
        LinearConstraint(sparse.hstack([-change, in_a_run]), ub=0),
    ]
    costs = np.outer(dams.prices[::step_min], [pump.kw * step_h for pump in pumps]).ravel() @ change
    whole = np.repeat([1, 0], len(costs))
    options = {"time_limit": seconds, "mip_rel_gap": 1e-4}
    result = milp(
        np.append(costs, 0 * costs), constraints=constraints, integrality=whole, bounds=Bounds(0), options=options
    )
    return result.mip_dual_bound, result.fun
