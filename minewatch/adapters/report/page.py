"""The report's text and tables. The part on water is in `water`."""

from collections import Counter
from collections.abc import Iterator
from html import escape
from typing import Any

from minewatch.adapters.report.markup import note, number, table
from minewatch.adapters.report.plots import as_svg, draw_magnitudes, draw_views
from minewatch.adapters.report.report_data import Shift, statistics_notes
from minewatch.adapters.report.water import water_section
from minewatch.records import LEVELS, Size
from minewatch.records.text import counted
from minewatch.records.times import parse_time

_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; color: #1c2228; max-width: 1050px; margin: 2em auto; padding: 0 1em }
h1 { margin-bottom: 0 } h2 { margin: 1.6em 0 .5em; border-bottom: 1px solid #c9ced3; break-after: avoid }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: 3px 12px 3px 0; border-bottom: 1px solid #e6e9eb }
th { color: #59626b; font-weight: 600 } svg { width: 100%; height: auto; margin-top: 1em } div { overflow-x: auto }
"""
_LARGEST, _MOST_ALERTS = 10, 200


def render(shift: Shift) -> str:
    title = escape(f"{shift.site.site}: shift report")
    parts = [note(f"{shift.local(shift.start_ns):%Y-%m-%d %H:%M} to {shift.local(shift.stop_ns):%Y-%m-%d %H:%M %Z}")]
    parts += _alerts(shift)
    if shift.site.seismic:
        parts += [*_events(shift), *_zones(shift), *_health(shift)]
    if shift.site.water:
        parts += water_section(shift)
    return (
        f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><title>{title}</title>'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<style>{_STYLE}</style></head><body><h1>{title}</h1>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _clock(shift: Shift, time_ns: int) -> str:
    return f"{shift.local(time_ns):%d\N{NO-BREAK SPACE}%b\N{NO-BREAK SPACE}%H:%M:%S}"


def _alerts(shift: Shift) -> Iterator[str]:
    yield "<h2>Alerts</h2>"
    alerts = sorted(shift.alerts, key=lambda a: (a.state != "raised", -LEVELS.index(a.level), a.since_ns))
    rows = (
        (
            _clock(shift, alert.since_ns),
            "STILL RAISED" if alert.state == "raised" else _clock(shift, alert.time_ns),
            alert.level,
            f"{alert.kind} / {alert.subject}",
            alert.figures.get("raised_message", alert.message),
            alert.acknowledged and (alert.acknowledged[0] or "yes"),
        )
        for alert in alerts[:_MOST_ALERTS]
    )
    empty = "None." if shift.health is not None else "Alerts are kept only in the service's store."
    yield table(("raised", "cleared", "level", "alert", "message", "acknowledged"), rows, empty)
    if len(alerts) > _MOST_ALERTS:
        yield note(f"{counted(len(alerts) - _MOST_ALERTS, 'more alert is', 'more alerts are')} not shown.")


def _events(shift: Shift) -> Iterator[str]:
    kinds = Counter(event.kind for event in shift.events)
    yield "<h2>Seismicity</h2>"
    yield note(f"Rock events: {kinds['rock']}. Blast shots: {kinds['blast']}. Noise: {kinds['noise']}.")
    yield as_svg(draw_views, shift, 5.8)
    sized = [event for event in shift.events if event.magnitude is not None or "clipped" in event.flags]
    if sized:
        yield as_svg(draw_magnitudes, shift, 3.2)
    yield "<h2>Largest events</h2>"
    rows = []
    unplanned = (event for event in sized if not event.planned)
    for event in sorted(unplanned, key=lambda e: -(99 if e.magnitude is None else e.magnitude))[:_LARGEST]:
        origin, size, settings = event.origin, event.size or Size(()), shift.site.seismic
        zones = settings.zones_at(origin.position) if settings else []
        rows.append(
            (
                _clock(shift, origin.time_ns),
                size.scale and f"{size.scale} {size.magnitude:z.1f}",
                event.kind,
                ", ".join(f"{value:z.0f}" for value in origin.position or ()),
                number(origin.error_m, ".1f"),
                ", ".join(zones) or None,
                number(size.ppv_m_s, scale=1000),
                number(size.energy_j),
                " ".join(event.flags) or None,
            )
        )
    head = "time", "magnitude", "kind", "x, y, z (m)", "± m", "zone", "PPV (mm/s)", "energy (J)", "flags"
    yield table(head, rows, "No event has a magnitude, apart from any planned blasts.")


def _zones(shift: Shift) -> Iterator[str]:
    yield "<h2>Zones</h2>"
    by_zone: dict[str, Any] = {summary.subject: summary.figures for summary in shift.statistics}
    yield note(f"Rock events since {_clock(shift, parse_time(next(iter(by_zone.values()))['since']))}.")
    rows = (
        (
            zone,
            f["events"],
            number(f["rate_per_h"]),
            f["last_hour"],
            number(f["completeness"], ".1f"),
            f["b_value"] and f"{f['b_value']:.2f} ± {f['b_error']:.2f}",
            number(f["energy_index"], ".2f"),
            number(f["apparent_volume_m3"]),
        )
        for zone, f in by_zone.items()
    )
    head = "zone", "events", "per hour", "in the last hour", "complete from magnitude", "b-value", "energy index"
    yield table((*head, "apparent volume (m³)"), rows, "")
    yield from (
        note(f"{'Whole mine' if zone == 'all' else 'Zone ' + zone}: {text}")
        for zone, figures in by_zone.items()
        for text in statistics_notes(figures)
    )


def _health(shift: Shift) -> Iterator[str]:
    yield "<h2>Sensor health</h2>"
    rows = (
        (
            sensor,
            ", ".join(f["faults"]) + ", left out" * f["left_out"] or f["state"],
            f["last_heard"] and _clock(shift, parse_time(f["last_heard"])),
            number(f["latency_s"], ".2f"),
            number(f["gap_share"], ".1%"),
            number(f["noise"]),
            number(f["hum"]),
            number(f["offset_s"], "+.1f", 1000),
        )
        for sensor, f in sorted((shift.health or {}).items(), key=lambda item: (item[1]["state"] == "ok", item[0]))
    )
    head = "sensor", "state", "last heard", "latency (s)", "gaps", "noise (counts)", "hum (counts)", "timing (ms)"
    yield table(head, rows, "None was recorded in this span.")
