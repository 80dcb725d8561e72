"""Run pumps as level switches do: start them in turn as a dam fills, and stop them as it empties.

With nearest-tank dispatch for the rest of the plant, this is what plans with pumps are measured against, and what
stands in if the search fails. It takes no notice of the tariff.
"""

import numpy as np

from minewatch.solvers.jit import Floats
from minewatch.solvers.water.problem_arrays import Problem, Schedule, pumped, steps_of
from minewatch.solvers.water.pump_rules import switches, within, within_a_day
from minewatch.solvers.water.rule_based_dispatch import keeps_the_means, nearest_tank


def by_set_points(problem: Problem, levels: Floats) -> Schedule:
    """Each dam is held near its entry in `levels`, as closely as whole pumps and their rules allow."""
    pumps, tanks = problem.pumps, len(problem.rate)
    on, level, steps = np.zeros(pumps.cost.shape), problem.level, []
    running, resting, day = within(problem, pumps.min_run_h), within(problem, pumps.min_rest_h), within_a_day(problem)
    allowed = (pumps.barred == 0) & ((pumps.target < tanks) | keeps_the_means(problem)[pumps.source])
    for step in range(len(problem.hours)):
        starts, stops = (each[:step] for each in switches(problem, on))
        was_on = (on[step - 1] if step else pumps.was_on) == 1
        must = was_on & ((pumps.held_on[step] == 1) | (running[step, :step] * starts).any(axis=0))
        has_a_start = (day[step, :step] * starts).sum(axis=0) < pumps.starts_left[step]
        may = allowed[step] & (was_on | (has_a_start & ~(resting[step, :step] * stops).any(axis=0)))
        here = steps_of(problem, slice(step, step + 1))._replace(level=level)
        # Those that must run come first, and then those that are running.
        for pump in np.lexsort((~was_on, ~must)):
            if may[pump] and _is_wanted(here, on[step], pump, levels, must=must[pump], was_on=was_on[pump]):
                on[step, pump] = 1
        drawn, delivered = pumped(problem, on[step : step + 1])
        left = here._replace(
            own_inflow=here.own_inflow + (delivered - drawn)[:, :tanks],
            discharge_max=problem.discharge_max - delivered[0, tanks],
        )
        steps.append(nearest_tank(left, levels))
        level = steps[-1].level[0]
    return Schedule(*map(np.concatenate, zip(*steps, strict=True)))._replace(on=on)


def _is_wanted(here: Problem, others: Floats, pump: int, levels: Floats, *, must: bool, was_on: bool) -> bool:
    pumps, hours, tanks = here.pumps, here.hours[0], len(here.rate)
    source, target, m3_h = pumps.source[pump], pumps.target[pump], pumps.m3_h[pump]
    drawn, delivered = (each[0] for each in pumped(here, others[None]))
    # A start commits the pump for its least run, which ends with a step.
    run_h = hours if was_on else max(hours, pumps.min_run_h[pump]) + hours * (pumps.min_run_h[pump] > 0)
    without = here.level + run_h * (here.own_inflow[0] + (delivered - drawn)[:tanks])
    if without[source] - run_h * m3_h < min(here.reserve[source], here.level[source]):
        return False
    if target == tanks and delivered[tanks] + m3_h > here.discharge_max:
        return False
    is_high = without[source] > levels[source] + (0 if was_on else run_h * m3_h / 2)
    if target == tanks:
        return must or is_high
    spare_m3_h = pumps.m3_h[(pumps.source == target) & (others == 0) & (pumps.barred[0] == 0)].sum()
    has_room = without[target] + run_h * (m3_h - spare_m3_h) <= here.top[target]
    is_needed = target in here.pipe_tank and without[target] < levels[target]
    return must or (has_room and (is_high or is_needed))
