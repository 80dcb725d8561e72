"""Limits on the mean of what is discharged over a day or 30 days, weighted by volume."""

from collections.abc import Iterator

import numpy as np

from minewatch.records.plans import DischargeMean
from minewatch.records.times import DAY
from minewatch.settings.water import Water
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.plant_state import Discharged, PlantState
from minewatch.solvers.water.problem_arrays import Means, Problem, Schedule, discharged, mean_windows

# Of the limit. Plans aim this far below it, since the water will not be quite as it was last read.
_SAFETY = 0.02


def means_to_keep(plant: Water, state: PlantState, horizon: Horizon) -> Means:
    """Where a limit is broken already, a plan may still discharge what makes it no worse."""
    hours, excess, credit_m3 = [], [], []
    for name, days, most in _limits(plant):
        m3, load = _earlier(state, name, days, horizon.edges_ns[1:])
        values, aim = _values(plant, state, name), (1 - _SAFETY) * most
        hours.append(24.0 * days)
        excess.append(np.where(values <= most, np.minimum(values / aim - 1, 0), values / aim - 1))
        credit_m3.append(np.maximum(m3 - load / aim, 0))
    shapes = (excess, len(plant.tanks) + 1), (credit_m3, len(horizon.hours))
    return Means(np.array(hours), *(np.array(rows).reshape(len(hours), width) for rows, width in shapes))


def standing_means(
    plant: Water, state: PlantState, problem: Problem, schedule: Schedule, horizon: Horizon
) -> Iterator[DischargeMean]:
    volumes_m3, outfall = problem.hours[:, None] * discharged(problem, schedule), plant.outfall
    for (name, days, most), window in zip(_limits(plant), mean_windows(problem), strict=True):
        m3, load = _earlier(state, name, days, horizon.edges_ns)
        m3[1:] += window @ volumes_m3.sum(axis=1)
        load[1:] += window @ volumes_m3 @ _values(plant, state, name)
        means = [round(float(each / own), 6) if own > 1e-3 else None for each, own in zip(load, m3, strict=True)]
        planned = max((mean for mean in means[1:] if mean is not None), default=None)
        piped = (state.quality[tank.id] for tank in plant.tanks if outfall and outfall.piped_to(tank))
        worst = max((known[name] for known in piped if name in known), default=None)
        yield DischargeMean(name, days, most, means[0], planned, worst)


def _limits(plant: Water) -> Iterator[tuple[str, int, float]]:
    for name, limit in plant.discharge.limits.items() if plant.discharge else ():
        yield from ((name, days, most) for days, most in limit.means.items())


def _values(plant: Water, state: PlantState, name: str) -> Floats:
    """By node. One whose value is unknown may not discharge at all."""
    return np.array([*(state.quality[tank.id].get(name, 0.0) for tank in plant.tanks), 0.0])


def _earlier(state: PlantState, name: str, days: int, ends_ns: Ints) -> tuple[Floats, Floats]:
    """The volume and the load that have been discharged so far within each of the windows that end at these times."""
    past = state.discharged.get(name, Discharged())
    within = past.stop_ns > ends_ns[:, None] - days * DAY
    return within @ past.m3, within @ past.load
