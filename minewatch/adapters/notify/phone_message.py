"""Alerts as a title and a few short lines. What to do comes first, because an SMS is cut off after 160 characters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from minewatch.records import LEVELS, Alert, Level
from minewatch.records.events import LOWER_BOUND
from minewatch.records.times import SECOND, local_time, parse_time
from minewatch.settings.notify import Target
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site

_MOST_LISTED = 10
_OF_AN_EVENT = ("large_event", "zone_event")
# Such flags say that the position may be far out.
_UNSURE = frozenset({"few_picks", "mirror", "edge", "poor_geometry"})


class PhoneMessage(NamedTuple):
    """`level` is None for good news."""

    title: str
    body: str
    level: Level | None


def compose(site: Site, target: Target, alerts: Sequence[Alert], now_ns: int, *, is_over: bool = False) -> PhoneMessage:
    """One message for alerts of one kind and state. `is_over` marks those that cleared before they could be sent."""
    head = max(alerts, key=lambda alert: (LEVELS.index(alert.level), alert.time_ns))
    what, lines = _several(site, alerts) if len(alerts) > 1 else _one(site, head, now_ns)
    if head.state == "cleared":
        word = "CORRECTION" if head.change == "corrected" else "CLEARED"
        return PhoneMessage(f"{word} {site.site}: {what}", "\n".join(lines), None)
    if target.unacknowledged_s and head.kind != "test":
        lines.append(f"Nobody has acknowledged this since {local_time(head.since_ns, site.zone)}.")
    if is_over:
        lines.append("This message was held up, and the alert has cleared since.")
    return PhoneMessage(f"{head.level.upper()} {site.site}: {what}", "\n".join(lines), head.level)


def _one(site: Site, alert: Alert, now_ns: int) -> tuple[str, list[str]]:
    if alert.kind in _OF_AN_EVENT and alert.state == "raised" and site.seismic:
        return _of_event(site, site.seismic, alert.figures, now_ns)
    lines = [f"{alert.message}.", f"At {local_time(alert.time_ns, site.zone, dated=True)}."]
    lines += [f"It said: {said}."] if (said := alert.figures.get("raised_message")) else []
    return ", ".join(dict.fromkeys((alert.kind.replace("_", " "), alert.subject))), lines


def _several(site: Site, alerts: Sequence[Alert]) -> tuple[str, list[str]]:
    first = min(alerts, key=lambda alert: alert.time_ns)
    if first.kind == "silent_sensor":
        names, at = ", ".join(sorted({a.subject for a in alerts})), local_time(first.time_ns, site.zone, dated=True)
        if first.state == "cleared":
            return f"{len(alerts)} sensors are heard again", [f"{names}.", f"At {at}."]
        return f"{len(alerts)} sensors are silent", [
            "Check what they share: power or a link.",
            f"{names}.",
            f"At {at}.",
        ]
    gravest = sorted(alerts, key=lambda alert: (-LEVELS.index(alert.level), -alert.time_ns))[:_MOST_LISTED]
    lines = [f"{local_time(alert.time_ns, site.zone, dated=True)}: {alert.message}." for alert in gravest]
    more = [f"And {len(alerts) - len(gravest)} more, which the report lists."] * (len(alerts) > len(gravest))
    return f"{len(alerts)} {first.kind.replace('_', ' ')} alerts", lines + more


def _of_event(site: Site, seismic: Seismic, figures: Mapping[str, Any], now_ns: int) -> tuple[str, list[str]]:
    position, flags = (figures["x"], figures["y"], figures["z"]), set(figures.get("flags", ()))
    time_ns = parse_time(figures["event_time"])
    when = local_time(time_ns, site.zone, dated=abs(now_ns - time_ns) > 3600 * SECOND)
    lines, radius_m, workplaces = [], figures.get("exclusion_radius_m"), ", ".join(figures.get("workplaces", ()))
    if radius_m or workplaces:
        lines.append(f"Keep {f'{radius_m:g} m ' if radius_m else ''}clear{': ' * bool(workplaces)}{workplaces}.")
    nearest = min(seismic.workplaces, key=lambda place: math.dist(place.position, position), default=None)
    near = f", {math.dist(nearest.position, position):.0f} m from {nearest.id}" if nearest else ""
    place = "x {:.0f}, y {:.0f}, z {:.0f}".format(*position)
    if "unlocated" in flags:
        return "strong shaking, not located", [*lines, f"At {when}.", f"It was felt first at {place}{near}."]
    doubt = " The position is uncertain." * bool(flags & _UNSURE) + " The depth is uncertain." * (
        "depth_unresolved" in flags
    )
    lines += [f"At {when}{near}.", f"{place}, within about {math.ceil(figures['error_m'])} m.{doubt}"]
    if ppv_m_s := figures.get("ppv_m_s"):
        lines.append(f"Peak velocity {'over ' * ('clipped' in flags)}{1000 * ppv_m_s:.3g} mm/s.")
    if len(events := figures.get("events", ())) > 1:
        others = f", in {', '.join(figures['zones'])}" if figures.get("zones") else ""
        lines.append(f"It is the largest of {len(events)} events{others}.")
    lines.append(f"Event {figures['event']}{'' if figures['final'] else ', preliminary'}.")
    what = "blast" if figures.get("event_kind") == "blast" else "event"
    if (magnitude := figures["magnitude"]) is not None:
        what = f"M {magnitude:.1f}{' or more' * (LOWER_BOUND in flags)} {what}"
    else:
        what += " too large to measure" if "clipped" in flags else " of unknown size"
    zones = seismic.zones_at(position)
    return what + (f" in {', '.join(zones)}" if zones else f" near {nearest.id}" if nearest else ""), lines
