"""One water plan, away from the service."""

import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import get_args

from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.pipeline.water.replanning import WaterPipeline, compile_swarms
from minewatch.records import Plan, Reading
from minewatch.records.times import SECOND, parse_typed_time, utc_now_ns
from minewatch.settings.site import Site
from minewatch.settings.water import Objective, Solver, Water
from minewatch.solvers.water.planner import Planner
from minewatch.solvers.water.plant_state import PlantState


def plant_of(site: Site, objective: str | None = None, solver: str | None = None) -> Water:
    """The site's plant, with another objective or solver where one is named."""
    if site.water is None:
        raise InputError("the site file has no `water` section, which a plan needs")
    chosen = {name: str(value) for name, value in (("objective", objective), ("solver", solver)) if value}
    for name, known in (("objective", get_args(Objective)), ("solver", get_args(Solver))):
        if name in chosen and chosen[name] not in known:
            raise InputError(f'{name} "{chosen[name]}" is not known: choose from {", ".join(known)}')
    plant = site.water.model_copy(update=chosen)
    try:
        plant.require_solvable()
    except ValueError as error:
        raise InputError(str(error)) from None
    return plant


def state_at(site: Site, at: str | None, readings: Sequence[Path]) -> tuple[PlantState, int]:
    """The plant after the readings up to `at`, and that time. Without `at` it is the last reading's, or else now."""
    pipeline = WaterPipeline(plant_of(site), site.zone)
    at_ns, last_ns = None if at is None else parse_typed_time(at, site.zone), None
    with closing(Recording(readings, Validator(site))) as recording:
        recording.tell_what_is_unused(readings)
        for _, batch in recording.steps(SECOND):
            for item in batch:
                if isinstance(item, Reading) and (at_ns is None or item.time_ns <= at_ns):
                    last_ns = item.time_ns
                    pipeline.take(item, last_ns)
    if readings and last_ns is None:
        raise InputError(
            f"{', '.join(map(str, readings))}: no water reading was found" + (f" at or before {at}" if at else "")
        )
    now_ns = next(moment for moment in (at_ns, last_ns, utc_now_ns()) if moment is not None)
    return pipeline.state(now_ns), now_ns


def plan_once(
    site: Site, *, objective: str | None, solver: str | None, at: str | None, readings: Sequence[Path]
) -> Plan:
    return Planner(plant_of(site, objective, solver), site.zone).plan(*state_at(site, at, readings))


def timed_plans(
    site: Site, objective: str | None, solvers: Sequence[str], at: str | None, readings: Sequence[Path]
) -> dict[str, tuple[Plan, float]]:
    """Each solver's plan for one state of the plant, and the seconds that it took, without compiling."""
    (state, now_ns), plans = state_at(site, at, readings), {}
    for name in solvers:
        plant = plant_of(site, objective, name)
        compile_swarms(plant)
        started_s = time.perf_counter()
        plans[name] = Planner(plant, site.zone).plan(state, now_ns), time.perf_counter() - started_s
    return plans
