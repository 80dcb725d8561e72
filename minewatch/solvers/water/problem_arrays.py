"""One planning problem and its answer, as arrays that every solver shares.

Arrays are indexed by step, then by tank, user or pipe. Flows are m³/h. The inflow is one more node
after the last tank, and stores nothing.
"""

from typing import NamedTuple

import numpy as np

from minewatch.solvers.jit import Bools, Floats, Ints


class Pumps(NamedTuple):
    """By pump. `target` is the inflow's node for one that discharges. `cost` is for an hour's running, by step too.

    `was_on` is 1, 0 or NaN where unknown. A pump is `held_on` in the steps that its least run still covers, and
    `barred` in those of its least rest, or in all. `starts_left` are for the 24 hours up to the start of each step.
    `ordered` is what the last plan had for each step, or NaN. `drain_m3` is how much lower its dam may be than foreseen
    by the end of a least run. An entry may stand for several `units` that are alike, and its states then count them.
    """

    units: Ints
    source: Ints
    target: Ints
    m3_h: Floats
    kw: Floats
    cost: Floats
    min_run_h: Floats
    min_rest_h: Floats
    was_on: Floats
    held_on: Floats
    barred: Floats
    starts_left: Floats
    ordered: Floats
    drain_m3: Floats


class Power(NamedTuple):
    """The kWh that a cubic metre takes in each stage, in each pipe and at the discharge.

    In the `charged` steps, each kW above `peak_kw` costs `per_kw`, of which this plan bears a `share`.
    """

    treat: Floats
    pipe: Floats
    discharge: float
    charged: Bools
    peak_kw: float
    per_kw: float
    share: float


class Means(NamedTuple):
    """By limit on a mean of the discharge. `excess` is how far each node's water lies above it, as a share of it.

    `credit_m3` is the volume × excess that earlier discharge leaves room for, in the window that ends with each step.
    """

    hours: Floats
    excess: Floats
    credit_m3: Floats


class Problem(NamedTuple):
    """Only pipes that may carry water are listed: by user, and for each user the nearest first.

    A level stays between `floor` and `top`. It returns to `reserve` and below `ceiling` where it can, keeps the margins
    for the forecast's errors by lying between `low` and `high`, and ends the horizon between `lowest_at_the_end` and
    `highest_at_the_end`. `turnover` is the fresh water that each tank needs to be within its limits again.
    `ordered` is what the last plan had for the first step: the pipes' flows, the treatment, and the tanks' discharge.
    It may be empty.
    """

    hours: Floats
    inflow: Floats
    own_inflow: Floats
    demand: Floats
    variation: Floats
    owed: Floats
    priority: Ints
    feeder: Ints
    rate: Floats
    treat_cost: Floats
    level: Floats
    floor: Floats
    reserve: Floats
    target: Floats
    ceiling: Floats
    top: Floats
    low: Floats
    high: Floats
    turnover: Floats
    pipe_tank: Ints
    pipe_user: Ints
    pipe_max: Floats
    pipe_cost: Floats
    outlet: Bools
    discharge_max: float
    discharge_cost: Floats
    ordered: Floats
    pumps: Pumps
    power: Power
    means: Means


class Schedule(NamedTuple):
    """`discharge` leaves by pipe, and has a last column for untreated inflow. `level` is at the end of each step.

    `overflow` is the inflow's, and `spill` each tank's. `on` is 1 or 0 for each pump.
    """

    flow: Floats
    treat: Floats
    discharge: Floats
    overflow: Floats
    level: Floats
    spill: Floats
    on: Floats


_BY_STEP = ("inflow", "own_inflow", "demand", "treat_cost", "pipe_cost", "discharge_cost", "low", "high")


def steps_of(problem: Problem, steps: slice) -> Problem:
    """The part of it that needs no memory of other steps: without pumps, the charge on peak demand and means."""
    return problem._replace(hours=problem.hours[steps], **{name: getattr(problem, name)[steps] for name in _BY_STEP})


def condensed(problem: Problem) -> Problem:
    """As one step, where nothing is stored and nothing changes, since every step then has the same answer."""
    changes = any((values != values[0]).any() for values in (getattr(problem, name) for name in _BY_STEP))
    if changes or problem.top.any() or problem.power.charged.any() or len(problem.means.hours):
        return problem
    return steps_of(problem, slice(1))._replace(
        hours=np.round(problem.hours.sum(keepdims=True), 9),
        pumps=problem.pumps._replace(cost=problem.pumps.cost[:1], barred=problem.pumps.barred[:1]),
        power=problem.power._replace(charged=problem.power.charged[:1]),
    )


def highest_at_the_end(problem: Problem) -> Floats:
    """A plan may not put off the cost of discharging by leaving more in a tank than there is now."""
    return np.asarray(np.clip(problem.level, problem.target, problem.ceiling))


def lowest_at_the_end(problem: Problem) -> Floats:
    """Nor may it save by running a stock down. A dam that serves nobody holds no stock, and whole pumps need slack."""
    pumps, tanks = problem.pumps, len(problem.rate)
    slack_m3 = np.zeros(tanks + 1)
    for ends in (pumps.source, pumps.target):
        np.maximum.at(slack_m3, ends, pumps.m3_h * np.maximum(pumps.min_run_h, problem.hours.max()))
    serves = np.isin(np.arange(tanks), [*problem.pipe_tank, *problem.feeder[problem.rate > 0]])
    slack_m3[:tanks][~serves & (slack_m3[:tanks] > 0)] = np.inf
    return np.asarray(np.maximum(problem.target - slack_m3[:tanks], problem.reserve))


def may_spill(problem: Problem) -> Bools:
    """By tank. A stage can be turned down, but a tank's own inflow and a pump cannot."""
    return np.asarray(problem.own_inflow.any(axis=0) | np.isin(np.arange(len(problem.rate)), problem.pumps.target))


def empty_schedule(problem: Problem) -> Schedule:
    steps, tanks = shape = problem.treat_cost.shape
    shapes = problem.pipe_cost.shape, shape, (steps, tanks + 1), (steps,), shape, shape, (steps, len(problem.pumps.kw))
    return Schedule(*(np.zeros(shape) for shape in shapes))


def pumped(problem: Problem, on: Floats) -> tuple[Floats, Floats]:
    """By step and node: what pumps take out, and what they deliver. The last node stands for the discharge."""
    pumps, nodes = problem.pumps, len(problem.outlet)
    return summed(on * pumps.m3_h, pumps.source, nodes), summed(on * pumps.m3_h, pumps.target, nodes)


def discharged(problem: Problem, schedule: Schedule) -> Floats:
    """By step and node, by pipe and by pump."""
    return schedule.discharge + pumped(problem, schedule.on * (problem.pumps.target == len(problem.rate)))[0]


def total_inflow(problem: Problem) -> Floats:
    return np.asarray(problem.inflow + problem.own_inflow.sum(axis=1))


def power_kw(problem: Problem, schedule: Schedule) -> Floats:
    power = problem.power
    by_volume = schedule.treat @ power.treat + schedule.flow @ power.pipe
    return np.asarray(
        by_volume + power.discharge * discharged(problem, schedule).sum(axis=1) + schedule.on @ problem.pumps.kw
    )


def new_peak_kw(problem: Problem, schedule: Schedule) -> float:
    """By how much the month's peak demand would rise."""
    power = problem.power
    return float(power_kw(problem, schedule)[power.charged].max(initial=power.peak_kw) - power.peak_kw)


def mean_windows(problem: Problem) -> Bools:
    """By limit on a mean, and then by two steps: whether the window that ends with the first holds the second."""
    ends_h = np.cumsum(problem.hours)
    before_h = ends_h[:, None] - ends_h
    return np.asarray((before_h >= 0) & (before_h < problem.means.hours[:, None, None] - 1e-9))


def summed(values: Floats, groups: Ints, count: int) -> Floats:
    """The columns of `values` added up by group."""
    return np.asarray(values @ (groups[:, None] == np.arange(count)))


def supplied(problem: Problem, schedule: Schedule) -> Floats:
    """By step and user."""
    return summed(schedule.flow, problem.pipe_user, len(problem.priority))


def shortfall(problem: Problem, schedule: Schedule) -> Floats:
    """By step and user. Water that is put off within the allowed variation counts only if it is not made up."""
    lack = np.maximum(problem.demand - (supply := supplied(problem, schedule)), 0)
    put_off = np.minimum(lack, problem.variation * problem.demand)
    not_made_up = problem.hours @ (problem.demand - supply - (lack - put_off)) + problem.owed
    share = np.clip(not_made_up / np.maximum(problem.hours @ put_off, 1e-300), 0, 1)
    return np.asarray(lack - (1 - share) * put_off)


def cost_per_h(problem: Problem, schedule: Schedule) -> Floats:
    pumping = (schedule.flow * problem.pipe_cost).sum(axis=1) + schedule.discharge.sum(axis=1) * problem.discharge_cost
    return np.asarray(
        pumping + (schedule.treat * problem.treat_cost).sum(axis=1) + (schedule.on * problem.pumps.cost).sum(axis=1)
    )


def path_cost(problem: Problem) -> Floats:
    """By step and node: what it costs to bring a cubic metre there from the inflow."""
    tanks = len(problem.rate)
    total = np.zeros((len(problem.hours), tanks + 1))
    for _ in range(tanks):
        total[:, :tanks] = problem.treat_cost + total[:, problem.feeder]
    return total


def negligible_m3_h(problem: Problem) -> float:
    """A flow that is only the solver's rounding."""
    return float(max(1e-5, 1e-13 * max(total_inflow(problem).max(), problem.demand.max(initial=0), problem.top.max())))


def noticeable_m3_h(problem: Problem) -> float:
    """A difference of flows that the rounding of several cannot make."""
    return 10 * negligible_m3_h(problem)
