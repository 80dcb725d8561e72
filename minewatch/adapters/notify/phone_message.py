"""Alerts as a title and a few short lines. What to do comes first, because an SMS is cut off after 160 characters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from minewatch.records import LEVELS, Alert, Level
from minewatch.records.alerts import NO_CLEARANCE, what_to_do
from minewatch.records.events import LOWER_BOUND
from minewatch.records.text import listed, rounded, sentence
from minewatch.records.times import SECOND, local_time, parse_time
from minewatch.settings.notify import Target
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site

_MOST_LISTED = 10
_OF_AN_EVENT = ("large_event", "zone_event")
# The subject of these is no name that the site chose, and tells a person nothing.
_OF_THE_SITE = frozenset(
    {"test", "implausible_size", "calibration_due", "unused_channels", "client_id_clash"}
    | {"overload", "disk_low", "data_dropped", "bad_settings"}
)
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
        caution = f"{NO_CLEARANCE}."
        if any(caution in line for line in lines):
            lines = [caution, *(line.replace(f" {caution}", "") for line in lines)]
        return PhoneMessage(f"{word} {site.site}: {what}", "\n".join(lines), None)
    if target.unacknowledged_s and head.kind != "test":
        lines.append(f"Nobody has acknowledged this since {local_time(head.since_ns, site.zone)}.")
    if is_over:
        lines.append("This message was held up, and the alert has cleared since.")
    return PhoneMessage(f"{head.level.upper()} {site.site}: {what}", "\n".join(lines), head.level)


def _one(site: Site, alert: Alert, now_ns: int) -> tuple[str, list[str]]:
    if alert.kind in _OF_AN_EVENT and alert.state == "raised" and site.seismic:
        return _of_event(site, site.seismic, alert, now_ns)
    lines = [sentence(alert.message), f"At {local_time(alert.time_ns, site.zone, dated=True)}."]
    lines += [f"The alert was: {sentence(str(said))}"] if (said := alert.figures.get("raised_message")) else []
    return alert.kind.replace("_", " ") + f" ({alert.subject})" * (alert.kind not in _OF_THE_SITE), lines


def _several(site: Site, alerts: Sequence[Alert]) -> tuple[str, list[str]]:
    first = min(alerts, key=lambda alert: alert.time_ns)
    if first.kind == "silent_sensor":
        names, at = ", ".join(sorted({a.subject for a in alerts})), local_time(first.time_ns, site.zone, dated=True)
        if first.state == "cleared":
            return f"{len(alerts)} sensors are sending data again", [f"{names}.", f"At {at}."]
        return f"{len(alerts)} sensors are silent", [
            "Check any power supply or link that they share.",
            f"{names}.",
            f"At {at}.",
        ]
    gravest = sorted(alerts, key=lambda alert: (-LEVELS.index(alert.level), -alert.time_ns))[:_MOST_LISTED]
    lines = [f"{local_time(alert.time_ns, site.zone, dated=True)}: {sentence(alert.message)}" for alert in gravest]
    more = [f"The shift report lists {len(alerts) - len(gravest)} more."] * (len(alerts) > len(gravest))
    return f"{len(alerts)} {first.kind.replace('_', ' ')} alerts", lines + more


def _of_event(site: Site, seismic: Seismic, alert: Alert, now_ns: int) -> tuple[str, list[str]]:
    figures: Mapping[str, Any] = alert.figures
    position, flags = (figures["x"], figures["y"], figures["z"]), set(figures.get("flags", ()))
    time_ns = parse_time(figures["event_time"])
    when = local_time(time_ns, site.zone, dated=abs(now_ns - time_ns) > 3600 * SECOND)
    lines = []
    if alert.kind == "large_event":
        lines.append(f"{what_to_do(figures.get('exclusion_radius_m'), figures.get('workplaces', ()))}.")
    nearest = min(seismic.workplaces, key=lambda place: math.dist(place.position, position), default=None)
    near = f", {math.dist(nearest.position, position):.0f} m from {nearest.id}" if nearest else ""
    place = "x {:z.0f}, y {:z.0f}, z {:z.0f}".format(*position)
    if "unlocated" in flags:
        return "strong shaking, not located", [*lines, f"At {when}.", f"It was felt first at {place}{near}."]
    doubt = " The position is uncertain." * bool(flags & _UNSURE) + " The depth is uncertain." * (
        "depth_unresolved" in flags
    )
    within = f", to within about {math.ceil(figures['error_m'])} m" if figures["error_m"] else ""
    lines += [f"At {when}{near}.", f"Located at {place}{within}.{doubt}"]
    if ppv_m_s := figures.get("ppv_m_s"):
        lines.append(f"Peak velocity {'over ' * ('clipped' in flags)}{rounded(1000 * ppv_m_s)} mm/s.")
    if len(events := figures.get("events", ())) > 1:
        others = f", in {listed(figures['zones'])}" if figures.get("zones") else ""
        lines.append(f"It is the largest of {len(events)} events{others}.")
    lines.append(f"Event {figures['event']}{'' if figures['final'] else ', preliminary'}.")
    what = "blast" if figures.get("event_kind") == "blast" else "event"
    if (magnitude := figures["magnitude"]) is not None:
        what = f"M {magnitude:z.1f}{' or more' * (LOWER_BOUND in flags)} {what}"
    else:
        what += " too large to measure" if "clipped" in flags else " of unknown size"
    zones = seismic.zones_at(position)
    return what + (f" in {', '.join(zones)}" if zones else f" near {nearest.id}" if nearest else ""), lines
