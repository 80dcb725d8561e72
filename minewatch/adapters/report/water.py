"""The report on water: the measured account beside the plans, energy and cost, the pumps, and each user's supply."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from minewatch.adapters.report.markup import note, number, table
from minewatch.adapters.report.plots import as_svg, draw_account, draw_water
from minewatch.adapters.report.report_data import Shift
from minewatch.records.text import rounded
from minewatch.records.times import HOUR, parse_time
from minewatch.records.water_history import INTERVAL_NS, VOLUMES, Pair, add_pair

# A plan is not taken to have been followed for longer than this with none after it.
_PLAN_NS = HOUR
_TITLES = dict(
    zip(
        (*VOLUMES, "energy_kwh", "cost"),
        ("taken in (m³)", "reused (m³)", "discharged (m³)", "stored (m³)", "energy (kWh)", "cost"),
        strict=True,
    )
)
_MEASURED = {
    "discharged_m3": "measured, or from pump states at their stated flow",
    "energy_kwh": "measured, or from pump states at their stated power",
    "cost": "at the tariff and the stated costs",
}
_LACKING = {
    "taken_in_m3": "from levels and pump states, or from the forecast, where an inflow has no meter",
    "reused_m3": "as planned, where a user has no meter",
    "discharged_m3": "as planned, where there is no meter or pump state",
    "stored_m3": "without the tanks whose level was not read",
    "energy_kwh": "as planned, where no pump state or power is read",
}


def water_section(shift: Shift) -> Iterator[str]:
    yield "<h2>Water</h2>"
    if shift.intervals:
        yield from (*_account(shift), *_energy(shift))
    if shift.site.water and (shift.site.water.users or not shift.intervals):
        yield from _as_planned(shift)


def _account(shift: Shift) -> Iterator[str]:
    intervals, assumed = shift.intervals, {name for each in shift.intervals for name in each.assumed}
    yield note(
        f"The account covers {sum(each.hours for each in intervals):.1f} h of these "
        f"{(shift.stop_ns - shift.start_ns) / HOUR:.1f} h, in whole half hours."
    )
    rows = []
    for name, title in _TITLES.items():
        actual, planned = (
            sum(getattr(each, book).get(name, 0.0) for each in intervals) for book in ("account", "planned")
        )
        basis = _LACKING[name] if name in assumed else _MEASURED.get(name, "measured")
        rows.append((title, _whole(actual), _whole(planned), _whole(actual - planned), basis))
    unexplained = _whole(sum(each.unexplained_m3 for each in intervals))
    rows.insert(
        len(VOLUMES),
        ("unexplained (m³)", unexplained, "0", unexplained, "leaks, spills, and the errors of the figures above"),
    )
    yield table(("", "actual", "planned", "difference", "basis"), rows, "")
    yield as_svg(draw_account, shift, 4.2)


def _energy(shift: Shift) -> Iterator[str]:
    periods = {name: own for name, own in _summed(each.tariff for each in shift.intervals).items() if own[0]}
    rows = ((name, _whole(kwh), _whole(cost), number(cost / kwh)) for name, (kwh, cost) in periods.items())
    yield table(("tariff period", "energy (kWh)", "cost of energy", "price per kWh"), rows, "No electricity was used.")
    if periods:
        highest_kw = max(each.account.get("energy_kwh", 0) for each in shift.intervals) * HOUR / INTERVAL_NS
        yield note(f"The highest demand over a half hour was {highest_kw:,.0f} kW.")
    if pumps := _summed(each.pumps for each in shift.intervals):
        yield table(
            ("pump", "ran (h)", "planned (h)"),
            ((name, f"{ran:.1f}", f"{planned:.1f}") for name, (ran, planned) in pumps.items()),
            "",
        )
    for name, (m3, load) in _summed(each.discharged for each in shift.intervals).items():
        yield note(f"The discharge had a mean {name} of {rounded(load / m3, 4)}, weighted by volume.")


def _summed(books: Iterable[Mapping[str, Pair]]) -> dict[str, Pair]:
    totals: dict[str, Pair] = {}
    for book in books:
        for name, pair in book.items():
            add_pair(totals, name, *pair)
    return totals


def _whole(value: float) -> str:
    return f"{round(value):,}"


def _as_planned(shift: Shift) -> Iterator[str]:
    starts_ns = [parse_time(plan["time"]) for plan in shift.plans]
    given, short, cost = Counter[str](), Counter[str](), 0.0
    reasons: dict[str, str] = {}
    for plan, start_ns, stop_ns in zip(shift.plans, starts_ns, [*starts_ns[1:], shift.stop_ns], strict=False):
        hours = min(stop_ns - start_ns, _PLAN_NS) / HOUR
        cost += plan["cost_per_h"] * hours
        for totals, entries in ((given, plan["flows"]), (short, plan["shortfall"])):
            for entry in entries:
                totals[entry["user"]] += entry["m3_h"] * hours
        reasons |= {entry["user"]: entry["reason"] for entry in plan["shortfall"]}
    if shift.plans:
        yield note(
            f"As planned: {given.total():.0f} m³ reused and {short.total():.0f} m³ short, at a cost of {cost:z.0f}."
        )
        yield as_svg(draw_water, shift, 2.4)
    rows = ((user, f"{given[user]:.0f}", f"{short[user]:.0f}", reasons.get(user)) for user in sorted({*given, *short}))
    yield table(("user", "supplied (m³)", "short (m³)", "last reason"), rows, "No plan was made in this span.")
