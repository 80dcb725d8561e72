"""`minewatch schedule`."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import get_args

from minewatch.adapters.payloads.results import to_payload
from minewatch.adapters.plots.figure_style import require_picture
from minewatch.cli.printing import Printer, columns, note_compiling, plan_line
from minewatch.offline.water_plan import plant_of, timed_plans
from minewatch.records import Plan
from minewatch.records.times import SECOND
from minewatch.settings.site import Site
from minewatch.settings.water import Solver


def run_schedule(
    site: Site,
    objective: str | None,
    solver: str | None,
    at: str | None,
    readings: Sequence[Path],
    *,
    plot: Path | None,
    compare: bool,
    as_json: bool,
) -> None:
    """With `compare`, the plot is of the solver that would otherwise have run. No swarm can switch pumps."""
    if plot:
        require_picture(plot)
    chosen, printer = plant_of(site, objective, solver), Printer(as_json=as_json)
    solvers = get_args(Solver) if compare and not chosen.pumps else [chosen.solver]
    with note_compiling():
        plans = timed_plans(site, objective, solvers, at, readings)
    plan = plans[chosen.solver][0]
    if plot:
        from minewatch.adapters.plots.water_plan import draw_plan

        draw_plan(site, plan, plot)
    if compare and not as_json:
        print("\n".join(_comparison(plans)))
    else:
        for each, _ in plans.values():
            printer.line(to_payload(each), "\n".join(_in_full(each, site.zone or UTC)))


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:z.2%}"


def _in_full(plan: Plan, zone: tzinfo) -> Iterator[str]:
    has_pumps = bool(plan.steps[0].pumps)
    rows = [(flow.user, flow.tank, f"{flow.m3_h:z.2f}", "") for flow in plan.flows]
    rows += [(short.user, "SHORT", f"{short.m3_h:z.2f}", short.reason) for short in plan.shortfall]
    if rows or not has_pumps:
        yield from (*columns([("user", "tank", "m³/h", ""), *rows], "<<><"), "")
    yield from (plan_line(to_payload(plan)), "")
    # A steady plant's steps would all be one line.
    if len({step._replace(time_ns=0, hours=0) for step in plan.steps}) > 1:
        yield from (*_timetable(plan, zone), "")
    totals, nearest = plan.totals, plan.nearest
    of_users = (
        f", reuse {_percent(totals.reuse_rate)}, treatment time "
        f"{totals.treatment_h:z.2f} h, shortfall {totals.shortfall_m3:z.0f} m³"
    )
    of_pumps = f", {totals.energy_kwh:z.0f} kWh, discharge {totals.discharge_m3:z.0f} m³"
    yield (
        f"total over {totals.hours:g} h: "
        f"cost {totals.cost:z.2f}{of_users * bool(rows or not has_pumps)}{of_pumps * has_pumps}"
    )
    gap = "" if plan.gap is None else f", optimality gap {_percent(plan.gap)}"
    if totals.peak_charge:
        yield f"the month's peak-demand charge rises by {totals.peak_charge:.2f}"
    yield f'objective "{plan.objective}": {plan.objective_value:z.6g}, from solver "{plan.solver}"{gap}'
    unequal = abs(nearest.shortfall_m3 - totals.shortfall_m3) + abs(nearest.overflow_m3 - totals.overflow_m3) >= 0.5
    caveat = f", which leaves {nearest.shortfall_m3:z.0f} m³ short and spills {nearest.overflow_m3:z.0f} m³" * unequal
    saving = "no saving can be calculated" if plan.saving is None else f"saving {_percent(plan.saving)}"
    yield f"{saving} over {plan.yardstick}{caveat}"
    told = {short.user for short in plan.shortfall}
    for step in plan.steps:
        for short in (short for short in step.shortfall if short.user not in told):
            told.add(short.user)
            yield f'user "{short.user}" is short of water from {_clock(step.time_ns, zone)}: {short.reason}'
    yield from (entry.warning for entry in plan.foreseen)
    yield from (f'tank "{entry.tank}" does not serve {", ".join(entry.users)}: {entry.reason}' for entry in plan.barred)
    yield from (
        f'tank "{entry.tank}" is off specification in {entry.parameter}: {entry.outlook}' for entry in plan.turnover
    )
    yield from plan.notes


def _clock(time_ns: int, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(time_ns // SECOND, zone):%a %H:%M %Z}"


def _timetable(plan: Plan, zone: tzinfo) -> list[str]:
    stores = [i for i, tank in enumerate(plan.steps[0].tanks) if tank.end_m3 is not None]
    rows = [["from", "price", "inflow", "reused", "discharge", "short", "spilt", "cost/h"]]
    rows[0] += [f"{plan.steps[0].tanks[i].tank} m³" for i in stores]
    rows[0] += ["pumps on"] * bool(plan.steps[0].pumps)
    for step in plan.steps:
        running = [" ".join(pump for pump, on in step.pumps if on) or "-"] * bool(step.pumps)
        reused, short = (sum(entry.m3_h for entry in entries) for entries in (step.flows, step.shortfall))
        rates = step.inflow_m3_h, reused, step.discharge_m3_h, short, step.overflow_m3_h, step.cost_per_h
        price = "-" if step.price_per_kwh is None else f"{step.price_per_kwh:z.3g}"
        levels = (f"{step.tanks[i].level_m3:z.0f}" for i in stores)
        rows.append([_clock(step.time_ns, zone), price, *(f"{rate:z.1f}" for rate in rates), *levels, *running])
    return columns(rows, ("<" + ">" * (7 + len(stores)) + "<")[: len(rows[0])])


def _comparison(plans: dict[str, tuple[Plan, float]]) -> list[str]:
    first = next(iter(plans.values()))[0]
    rows = [["solver", first.objective, "gap", "cost", "saving", "reuse", "treatment h", "short m³", "seconds"]]
    entries = [
        (plan.solver, f"{plan.objective_value:z.6g}", plan.gap, plan.totals, plan.saving, f"{seconds:.2f}")
        for plan, seconds in plans.values()
    ]
    for name, value, gap, totals, saving, took in [
        *entries,
        (first.yardstick.removesuffix(" dispatch"), "-", None, first.nearest, None, "-"),
    ]:
        outcome = _percent(totals.reuse_rate), f"{totals.treatment_h:z.2f}", f"{totals.shortfall_m3:z.0f}"
        rows.append([name, value, _percent(gap), f"{totals.cost:z.2f}", _percent(saving), *outcome, took])
    notes = [f"{name}: {note}" for name, (plan, _) in plans.items() for note in plan.notes if note not in first.notes]
    return [*columns(rows, "<" + ">" * 8), *first.notes, *notes]
