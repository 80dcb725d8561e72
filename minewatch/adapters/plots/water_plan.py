"""A picture of a plan: flows, levels, the tariff and the pumps over its horizon."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates
from matplotlib.axes import Axes

from minewatch.adapters.plots.figure_style import picture
from minewatch.adapters.plots.map import shortened
from minewatch.records import Plan
from minewatch.settings.site import Site

_Drawing = Callable[[Axes, Any, Plan], None]
_MOST_USERS = 14
_SHORT, _AWAY = "#c0392b", "#b9c0c7"


def draw_plan(site: Site, plan: Plan, path: Path) -> None:
    first = plan.steps[0]
    drawings: list[tuple[float, _Drawing]] = [(3, _draw_users)] * bool(site.water and site.water.users)
    drawings += [(2.4, _draw_treatment)]
    drawings += [(2.4, partial(_draw_levels, site=site))] * any(tank.end_m3 is not None for tank in first.tanks)
    drawings += [(1, _draw_price)] * (first.price_per_kwh is not None)
    drawings += [(0.4 + 0.25 * len(first.pumps), _draw_pumps)] * bool(first.pumps)
    heights = [height for height, _ in drawings]
    with picture(path, 11, 1 + sum(heights)) as figure:
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        _draw_panels(list(panels), [draw for _, draw in drawings], site, plan)
        figure.suptitle(f"{shortened(site.site)}: {_costs(plan)}")


def _costs(plan: Plan) -> str:
    """The simpler control may be cheaper only because it spills water or leaves users short."""
    totals, other = plan.totals, plan.nearest
    text = f"the plan for {totals.hours:g} h costs {totals.cost:z,.0f} (solver: {plan.solver})"
    if plan.saving is None:
        return text
    text += f"\n{abs(plan.saving):.1%} {'more' if plan.saving < 0 else 'less'} than with {plan.yardstick}"
    losses = {
        "spill": other.overflow_m3 - totals.overflow_m3,
        "fall short by": other.shortfall_m3 - totals.shortfall_m3,
    }
    worse = " and ".join(f"{verb} {m3:,.0f} m³ more" for verb, m3 in losses.items() if m3 >= 0.5)
    return f"{text}, which would {worse}" if worse else text


def _draw_panels(panels: Sequence[Axes], drawings: Sequence[_Drawing], site: Site, plan: Plan) -> None:
    zone, hours = site.zone or UTC, np.cumsum([0, *(step.hours for step in plan.steps)])
    days = dates.date2num(datetime.fromtimestamp(plan.time_ns / 1e9, UTC)) + hours / 24  # type: ignore[no-untyped-call]
    for panel, draw in zip(panels, drawings, strict=True):
        draw(panel, days, plan)
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    locator = dates.AutoDateLocator(tz=zone)  # type: ignore[no-untyped-call]
    panels[-1].xaxis.set_major_locator(locator)
    panels[-1].xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))  # type: ignore[no-untyped-call]
    panels[-1].set(xlim=(days[0], days[-1]), xlabel=f"time, {zone}")


def _legend(panel: Axes, entries: Sequence[tuple[str, Any]]) -> None:
    labels, artists = [label for label, _ in entries], [artist for _, artist in entries]
    panel.legend(artists, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)


def _draw_users(panel: Axes, days: Any, plan: Plan) -> None:
    """Stacked, largest first. Small users share a band."""
    steps, by_user = plan.steps, dict[str, Any]()
    for t, step in enumerate(steps):
        for flow in step.flows:
            by_user.setdefault(flow.user, np.zeros(len(steps)))[t] += flow.m3_h
    ranked = sorted(by_user.items(), key=lambda entry: -entry[1].sum())
    if len(ranked) > _MOST_USERS:
        rest = ranked[_MOST_USERS - 1 :]
        ranked[_MOST_USERS - 1 :] = [(f"{len(rest)} others", sum(rates for _, rates in rest))]
    # The reds and greys of this palette are kept for what is not supplied.
    colours = [colormaps["tab20"](i) for i in (0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 16, 17, 18, 19)]
    bands: list[tuple[str, Any, Mapping[str, Any]]] = [
        (name, rates, {"facecolor": colour}) for (name, rates), colour in zip(ranked, colours, strict=False)
    ]
    short = np.array([sum(entry.m3_h for entry in step.shortfall) for step in steps])
    if short.any():
        bands.append(("shortfall", short, {"facecolor": "white", "edgecolor": _SHORT, "hatch": "////"}))
    below, entries = np.zeros(len(steps)), []
    for name, rates, style in bands:
        entries.append((name, panel.stairs(below + rates, days, baseline=below, fill=True, **style)))
        below = below + rates
    panel.set_ylabel("supplied, m³/h")
    panel.set_ylim(0, 1.05 * below.max() or 1)
    _legend(panel, entries[::-1])


def _draw_treatment(panel: Axes, days: Any, plan: Plan) -> None:
    def line(rates: list[float], **style: Any) -> Any:
        return panel.stairs(rates, days, baseline=None, linewidth=1.6, **style)

    steps = plan.steps
    entries = [
        ("inflow", line([step.inflow_m3_h for step in steps], color="black", linestyle="--", zorder=3)),
        ("discharge", panel.stairs([step.discharge_m3_h for step in steps], days, fill=True, color=_AWAY, alpha=0.6)),
    ]
    for i, tank in enumerate(steps[0].tanks):
        rates = [step.tanks[i].treated_m3_h + step.tanks[i].inflow_m3_h for step in steps]
        entries.append((f"into {tank.tank}", line(rates, color=f"C{i}")))
    if plan.totals.overflow_m3:
        entries.append(("overflow", line([step.overflow_m3_h for step in steps], color=_SHORT, linestyle=":")))
    panel.set_ylabel("flow, m³/h" if steps[0].pumps else "treated, m³/h")
    panel.set_ylim(bottom=0)
    _legend(panel, entries)


def _draw_levels(panel: Axes, days: Any, plan: Plan, site: Site) -> None:
    entries = []
    for i, tank in enumerate(site.water.tanks if site.water else ()):
        levels = [plan.steps[0].tanks[i].level_m3, *(step.tanks[i].end_m3 for step in plan.steps)]
        if None not in levels:
            (curve,) = panel.plot(days, 100 * np.array(levels) / tank.max_m3, color=f"C{i}", linewidth=1.6)
            floor = panel.axhline(100 * tank.floor_m3 / tank.max_m3, color=f"C{i}", linestyle=":", linewidth=1)
            entries.append((f"{tank.id}, {tank.max_m3:,.0f} m³", curve))
    panel.set(ylabel="level, % of maximum", ylim=(0, 103))
    _legend(panel, [*entries, ("minimum and reserve", floor)])


def _draw_price(panel: Axes, days: Any, plan: Plan) -> None:
    panel.stairs([step.price_per_kwh or 0 for step in plan.steps], days, fill=True, color="#e3b04b")
    panel.set_ylabel("price per kWh")


def _draw_pumps(panel: Axes, days: Any, plan: Plan) -> None:
    names = [pump for pump, _ in plan.steps[0].pumps]
    for row in range(len(names)):
        tops = [row - 0.35 + 0.7 * step.pumps[row].on for step in plan.steps]
        panel.stairs(tops, days, baseline=row - 0.35, fill=True, color="#2d6fc2", linewidth=0)
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(len(names) - 0.4, -0.6)
