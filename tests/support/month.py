"""A month of the example plant in closed loop, with a clock change, an inflow surge and a failed filter."""

from minewatch import load_site
from minewatch.pipeline.water.replanning import WaterPipeline
from minewatch.records import Alert
from minewatch.records.times import parse_time
from minewatch.simulator.closed_loop_plant import Conditions, Waterworks, run_closed_loop
from minewatch.solvers.water import plan_records
from minewatch.solvers.water.expected_flows import FlowForecaster
from minewatch.solvers.water.horizon import Horizon
from minewatch.solvers.water.posing import pose
from minewatch.solvers.water.rule_based_dispatch import nearest_tank
from minewatch.solvers.water.shortfall_reasons import Reasons
from tests.support.servers import ROOT
from tests.support.sites import pipeline_of

SITE = load_site(ROOT / "config/waterworks.yaml")
# Sydney's clocks go back on 5 April.
START = parse_time("2026-03-20T00:00", SITE.zone)
# Both begin in a weekday's dearest hours, when a plan has let the sump fill and the other tanks fall.
SURGE_H, FAILURE_H = range(10 * 24 + 19, 11 * 24 + 7), range(19 * 24 + 20, 20 * 24 + 8)


def truth(elapsed_h):
    hour = int(elapsed_h)
    return Conditions(1200 if hour in SURGE_H else 600, {"filtered": {"ss": 65}} if hour in FAILURE_H else {})


class ByPlan:
    """The service's own pipeline."""

    def __init__(self, site=SITE):
        self.pipeline, self.alerts = pipeline_of(site), []

    def __call__(self, readings, now_ns):
        for reading in readings:
            self.pipeline.take(reading, now_ns)
        self.alerts += [result for result in self.pipeline.advance(now_ns) if isinstance(result, Alert)]
        return self.pipeline.water.plan.steps[0]


class ByNearestTank:
    """From the same checked readings."""

    def __init__(self):
        self.plant = SITE.water.model_copy(update={"horizon_h": 1})
        self.water = WaterPipeline(self.plant)

    def __call__(self, readings, now_ns):
        for reading in readings:
            self.water.take(reading, now_ns)
        state, horizon = self.water.state(now_ns), Horizon(self.plant, SITE.zone, now_ns)
        problem = pose(self.plant, state, horizon, FlowForecaster(self.plant).over(horizon, state))
        schedule = nearest_tank(problem, problem.target)
        return plan_records.steps(self.plant, problem, schedule, Reasons(self.plant, state, problem, schedule))[0]


def month(control, seed=0):
    works = Waterworks(SITE.water, SITE.zone, seed)
    run_closed_loop(works, control, truth, START, 720, 1)
    return works
