"""A picture of located events: the map, above one event's record section and errors."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes

from minewatch.adapters.plots.figure_style import picture
from minewatch.adapters.plots.map import COLOURS, VIEWS, draw_map, error_ellipse, shortened
from minewatch.adapters.plots.record_section import Section, draw_residuals, draw_section, section_height_in
from minewatch.records import Event
from minewatch.records.times import format_time
from minewatch.settings.site import Site

_MAP_HEIGHT_IN = 6.0


def draw_events(site: Site, events: Sequence[Event], section: Section | None, path: Path) -> None:
    assert site.seismic is not None
    heights_in = [_MAP_HEIGHT_IN, *([section_height_in(section)] if section else [])]
    with picture(path, 11, sum(heights_in)) as figure:
        parts = figure.subfigures(len(heights_in), squeeze=False, height_ratios=heights_in)[:, 0]
        parts[0].suptitle(f"{shortened(site.site)}: {_counted(events)}", fontweight="bold")
        draw_map(parts[0], site.seismic, events, section.event if section else None)
        if section is None:
            return
        parts[1].suptitle(_described(section.event), fontweight="bold")
        if covariance_m2 := section.event.origin.covariance_m2:
            panels = parts[1].subplot_mosaic("ab;ac", width_ratios=[3, 1])
            draw_residuals(panels["b"], section)
            _draw_close_up(panels["c"], covariance_m2)
        else:
            panels = parts[1].subplot_mosaic("a")
        draw_section(parts[1], panels["a"], section)


def _counted(events: Sequence[Event]) -> str:
    if not events:
        return "no events"
    kinds = Counter(event.kind if event.origin.position else "not located" for event in events)
    counts = ", ".join(f"{kinds[kind]:,} {kind}" for kind in (*COLOURS, "not located") if kinds[kind])
    times_ns = [event.origin.time_ns for event in events]
    span = " to ".join(dict.fromkeys(format_time(pick(times_ns))[:19].replace("T", " ") for pick in (min, max)))
    breakdown = "" if kinds["rock"] == len(events) else f" ({counts})"
    return f"{len(events):,} event{'s' * (len(events) > 1)}{breakdown}, {span} UTC"


def _described(event: Event) -> str:
    origin, size = event.origin, event.size
    facts = [f"{format_time(origin.time_ns)[:23].replace('T', ' ')} UTC"]
    if origin.position:
        facts += [event.kind, ", ".join(f"{axis} {at:z.0f}" for axis, at in zip("xyz", origin.position, strict=True))]
    if size and size.magnitude is not None:
        facts.append(f"{size.scale} {size.magnitude:z.1f}")
    return f"{shortened(event.id)}: {', '.join(facts)}\n{' '.join(event.flags)}".strip()


def _draw_close_up(axes: Axes, covariance_m2: Sequence[Sequence[float]]) -> None:
    """On the map, a good location's ellipse is smaller than its mark."""
    for (i, j), style in zip(VIEWS.values(), ("-", "--", ":"), strict=True):
        axes.add_patch(error_ellipse(covariance_m2, i, j, (0, 0), ls=style, label=f"{'xyz'[i]}, {'xyz'[j]}"))
    axes.plot(0, 0, "k+")
    axes.set(title="95% error ellipses", xlabel="distance from the location (m)")
    axes.set_aspect("equal", "datalim")
    # Room for the legend, above the ellipses.
    reach_m = 2.5 * max(covariance_m2[i][i] for i in range(3)) ** 0.5
    axes.update_datalim([(-reach_m, -reach_m), (reach_m, 1.3 * reach_m)])
    axes.autoscale_view()
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=7, columnspacing=0.8, borderaxespad=0)
