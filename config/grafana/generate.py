"""Write the dashboards: `python -m config.grafana.generate`."""

from pathlib import Path
from typing import Any

from config.grafana.parts import (
    DASHED,
    UP_OR_DOWN,
    as_json,
    bars,
    board,
    by_interval,
    choice,
    colour,
    colours,
    distribution,
    figure,
    graph,
    in_time_order,
    is_chosen,
    latest,
    listing,
    lists_chosen,
    raised_alerts,
    scatter,
    select,
    series,
    setting,
    stacked,
    tag_values,
    timeline,
    with_gaps,
)

FOLDER = Path(__file__).parent / "dashboards"
_GROUND = "large_event|zone_event|activity|inrush"
_WATER = (
    "water_quality|water_drift|water_change|discharge_mean|shortfall|overflow|tank_empty|inflow_surge|inrush|"
    "faulty_probe|silent_probe"
)
_M3_H, _M3, _MB = "suffix: m³/h", "suffix: m³", "decmbytes"

# An event does not list the whole mine among its zones, and InfluxDB 3 matches a pattern only against a column.
# So "All" stands for the name of the mine's statistics or for nothing, and only nothing can come before a start.
_ALL_ZONES = "(all|)"
_WHOLE_MINE = '"kind" =~ /^${zone:regex}^/'
_IN_ZONE = f"({_WHOLE_MINE} OR {lists_chosen('zones', 'zone')})"
_ROCK, _BLAST = """"kind" = 'rock'""", """"kind" = 'blast'"""
# An event keeps its point when a person finds it to be noise.
_NO_NOISE = """"kind" != 'noise'"""
_KINDS = (("rock", _ROCK, "blue"), ("blast", _BLAST, "purple"))
_MOST_EVENTS = "ORDER BY time DESC LIMIT 10000"


def _events(columns: str, *conditions: str, then: str = "") -> str:
    return select(columns, "event", _IN_ZONE, *conditions, then=then)


def _statistics(columns: str, then: str = by_interval()) -> str:
    return select(columns, "statistics", is_chosen('"zone"', "zone"), then=then)


def _by_kind(panel: Any) -> Any:
    for kind, _, shade in _KINDS:
        panel.override_by_name(kind, [colour(shade)])
    return panel


def _view(title: str, x: str, y: str) -> Any:
    """Sizes go by class, since Grafana's own scale draws a missing magnitude as 0 and a lone event not at all."""
    classes = (
        ("rock", _ROCK, "blue", 5),
        ("blast", _BLAST, "purple", 8),
        ("M 0 to 1", f'{_ROCK} AND "magnitude" >= 0 AND "magnitude" < 1', "orange", 11),
        ("M 1 and up", f'{_ROCK} AND "magnitude" >= 1', "red", 18),
    )
    queries = [
        _events(f'"{x}", "{y}" AS "{name}", "id", "magnitude"', condition, then=_MOST_EVENTS)
        for name, condition, *_ in classes
    ]
    sensors = select(f'"{x}", "{y}" AS "sensors"', "health", then=latest("sensor"))
    panel = scatter(title, x, f"/^({'|'.join(name for name, *_ in classes)}|sensors)$/", *queries, sensors)
    for name, _, shade, size in (*classes, ("sensors", "", "green", 7)):
        panel.override_by_name(name, [colour(shade), setting("custom.pointSize.fixed", size)])
    panel.override_by_name("sensors", [setting("custom.pointShape", "square")])
    panel.override_by_name(x, [setting("custom.axisLabel", f"{x} (m)")])
    panel.override_by_name("magnitude", [setting("decimals", 2)])
    return panel.axis_label(f"{y} (m)").description("The axes are not to one scale. Up to 10,000 of each class.")


def seismicity() -> Any:
    kinds = f'"kind" =~ /^({_GROUND}|network_silent)$/'
    magnitudes = [series(_events(f'"magnitude" AS "{kind}"', only, then=_MOST_EVENTS)) for kind, only, _ in _KINDS]
    counts = [series(_events(f'count("x") AS "{kind}"', only, then=by_interval(fill="0"))) for kind, only, _ in _KINDS]
    b_value = (
        'last("b_value") AS "b", last("b_value") - last("b_error") AS "b − error", '
        'last("b_value") + last("b_error") AS "b + error"'
    )
    rates = 'last("last_hour") AS "last hour", last("rate_per_h") AS "background"'
    volume = _events('cumulative_sum(sum("apparent_volume_m3")) AS "apparent volume"', _ROCK, then=by_interval())
    index = _statistics('last("energy_index") AS "energy index"')
    details = '"id", "kind", "magnitude", "magnitude_type", "ppv_m_s", "x", "y", "z", "picks_used", "flags"'
    panels = [
        figure("Rock events", _events('count("x")', _ROCK)).no_value("0"),
        figure("Blasts", _events('count("x")', _BLAST)).no_value("0"),
        figure("Largest rock event", _events('max("magnitude")', _ROCK), decimals=1),
        figure("Highest PPV", _events('max("ppv_m_s") * 1000', _NO_NOISE), "suffix: mm/s", 2),
        figure("Rock events in the last hour", _statistics('"last_hour"', latest())),
        figure("b-value", _statistics('"b_value", "events"', latest()), decimals=2, shown="b_value"),
        raised_alerts(kinds),
        _view("Plan", "x", "y"),
        _view("Section, looking north", "x", "z"),
        _view("Section, looking west", "y", "z"),
        in_time_order(_by_kind(graph("Magnitude", *magnitudes))).draw_style("points").point_size(5),
        distribution("Rock events by magnitude", _events('"magnitude"', _ROCK, then=_MOST_EVENTS), 0.1),
        _by_kind(bars("Events in each interval", *counts)),
        graph("Rate of rock events", series(_statistics(rates)), unit="suffix: /h").min(0),
        graph("b-value and completeness", series(_statistics(f'{b_value}, last("completeness") AS "completeness"')))
        .override_by_regexp("/error/", [*DASHED, colour("gray")])
        .description("Over `statistics.background_days`. It needs 30 events above completeness."),
        graph("Cumulative apparent volume, and energy index", series(volume), series(index), unit=_M3)
        .override_by_name("energy index", [setting("unit", "none"), setting("custom.axisPlacement", "right")])
        .description("Both need waveforms from calibrated sensors."),
        listing("Latest events", _events(details, _NO_NOISE, then="ORDER BY time DESC LIMIT 100"))
        .override_by_regexp("/^[xyz]$/", [setting("unit", "none"), setting("decimals", 0)])
        .description("Each is final. Noise and retracted events are left out."),
    ]
    zones = choice("zone", tag_values("statistics", "zone", """"zone" != 'all'"""), "$__all")
    return board("seismicity", kinds, [zones.include_all(True).all_value(_ALL_ZONES)], panels)


def _plan(columns: str, then: str = by_interval()) -> str:
    return select(columns, "plan", then=then)


def _quality() -> Any:
    chosen, parameter = is_chosen('"source"', "tank"), "/^${parameter:regex}$/"
    limits = is_chosen('"parameter"', "parameter"), lists_chosen("tanks", "tank")
    bounds = 'last("min") AS "min", last("max") AS "max"'
    panel = graph(
        "$parameter in $tank",
        series(select(f"max({parameter})", "water", chosen, then=by_interval()), "highest reading"),
        series(select(f"min({parameter})", "water", chosen, then=by_interval()), "lowest reading"),
        series(select(bounds, "water_limit", *limits, then=by_interval("user")), "$col $tag_user"),
        width=24,
    )
    panel.override_by_query("C", [*DASHED, setting("custom.lineInterpolation", "stepAfter")])
    panel.override_by_query("A", [colour("blue")]).override_by_query("B", [colour("light-blue")])
    panel.description("Dashed: the limits of each user piped to the tank. One with no name is the tank's own.")
    return panel.show_points("always").point_size(3).repeat("parameter").repeat_direction("h").max_per_row(3)


def _steps(panel: Any) -> Any:
    """A plan holds until the next."""
    return panel.line_interpolation("stepAfter").show_points("never")


def water() -> Any:
    kinds = f'"kind" =~ /^({_WATER})$/'

    def each(field: str, measurement: str, tag: str) -> dict[str, Any]:
        return series(select(f'mean("{field}")', measurement, then=by_interval(tag)), f"$tag_{tag}")

    def now(title: str, field: str, unit: str, decimals: int = 0) -> Any:
        return figure(title, _plan(f'"{field}", "solver"', latest()), unit, decimals, shown=field)

    flows = ("inflow", "reused", "discharge", "overflow", "shortfall")
    balance = ", ".join(f'mean("{name}_m3_h") AS "{name}"' for name in flows)
    bounds = select('last("floor_m3") AS "floor", last("max_m3") AS "max"', "tank", then=by_interval("tank"))
    shares = 'mean("reuse_rate") AS "reuse", mean("saving") AS "saving on nearest-tank dispatch"'
    costs = 'mean("cost_per_h") AS "cost per hour", mean("price_per_kwh") AS "price per kWh"'
    orders = select('"m3_h", "from_tanks", "shortfall_m3_h", "reason"', "supply", then=latest("user"))
    refused = '"source", "parameter", "check", "value", "reason"'
    panels = [
        now("Inflow", "inflow_m3_h", _M3_H),
        now("Reused", "reused_m3_h", _M3_H),
        now("Reuse rate", "reuse_rate", "percentunit"),
        now("Shortfall", "shortfall_m3_h", _M3_H),
        now("Cost per hour", "cost_per_h", "none"),
        now("Saving", "saving", "percentunit"),
        raised_alerts(kinds),
        _quality(),
        graph("Levels", each("level_m3", "tank", "tank"), series(bounds, "$tag_tank $col"), unit=_M3)
        .override_by_query("B", [*DASHED, colour("gray")])
        .min(0)
        .description("As each plan found them: the last reading, moved by the plans since. The floor has the reserve."),
        listing("Latest plan", orders, 12),
        _steps(stacked(graph("Planned supply", each("m3_h", "supply", "user"), unit=_M3_H))),
        _steps(graph("Planned treatment", each("treated_m3_h", "tank", "tank"), unit=_M3_H)),
        _steps(graph("Balance", series(_plan(balance)), unit=_M3_H, width=8)),
        _steps(graph("Reuse and saving", series(_plan(shares)), unit="percentunit", width=8)),
        _steps(graph("Cost", series(_plan(costs)), width=8)).override_by_name(
            "price per kWh", [*DASHED, setting("custom.axisPlacement", "right"), setting("unit", "suffix: /kWh")]
        ),
        listing("Readings not believed", select(refused, "probe_fault", then="ORDER BY time DESC LIMIT 100")),
    ]
    parameters = choice("parameter", tag_values("water_limit", "parameter"), "$__all").multi(True).include_all(True)
    return board("water", kinds, [choice("tank", tag_values("tank", "tank")), parameters], panels)


def account() -> Any:
    """Each point is the sum of a half hour, so no interval of a graph is shorter than that."""
    kinds, volumes = f'"kind" =~ /^({_WATER})$/', ("taken_in", "reused", "discharged", "stored")

    def total(title: str, field: str, unit: str) -> Any:
        return figure(title, select(f'sum("{field}") AS "{field}"', "water_account"), unit, shown=field)

    def sums(fields: dict[str, str], measurement: str = "water_account", *tags: str) -> str:
        columns = ", ".join(f'sum("{field}") AS "{label}"' for field, label in fields.items())
        return select(columns, measurement, then=by_interval(*tags))

    def against_plan(title: str, fields: dict[str, str], unit: str) -> Any:
        planned = {f"planned_{field}": f"planned {label}" for field, label in fields.items()}
        panel = graph(title, series(sums(fields)), series(sums(planned)), unit=unit)
        return panel.interval("30m").override_by_query("B", DASHED)

    by_period = select('sum("energy_kwh") AS "kWh", sum("cost") AS "cost"', "water_energy", then='GROUP BY "period"')
    by_pump = select(
        'sum("run_h") AS "ran (h)", sum("planned_h") AS "planned (h)"', "pump_hours", then='GROUP BY "pump"'
    )
    energy = series(sums({"energy_kwh": "kWh"}, "water_energy", "period"), "$tag_period")
    panels = [
        *(total(name.replace("_", " ").capitalize(), f"{name}_m3", _M3) for name in (*volumes, "unexplained")),
        total("Cost", "cost", "none"),
        raised_alerts(kinds),
        against_plan("Water, actual and planned", {f"{name}_m3": name.replace("_", " ") for name in volumes}, _M3),
        against_plan("Cost, actual and planned", {"cost": "cost"}, "none"),
        bars("Energy by tariff period", energy, unit="kwatth").interval("30m"),
        graph("Unexplained over time", series(sums({"unexplained_m3": "unexplained"})), unit=_M3)
        .interval("30m")
        .description(
            "What was taken in, less what was reused, discharged or stored: leaks, spills and meters' errors."
        ),
        listing("Energy and its cost by tariff period", by_period, 8),
        listing("Pumps", by_pump, 8).no_value("no pumps"),
        listing("Figures that lack a measurement", select('"assumed", "hours"', "water_account", then=latest()), 8),
    ]
    return board("water account", kinds, [], panels)


def health() -> Any:
    kinds = f'"kind" !~ /^({_GROUND}|{_WATER})$/'

    def now(title: str, field: str, unit: str = "none") -> Any:
        return figure(title, select(f'"{field}"', "status", then=latest()), unit, shown=field).time_from("1m")

    def status(title: str, columns: str, unit: str = "none") -> Any:
        target = series(select(columns, "status", then=by_interval(fill="null")))
        return with_gaps(graph(title, target, unit=unit, width=6), "20s").min(0)

    def by_sensor(column: str) -> dict[str, Any]:
        return series(select(column, "health", then=by_interval("sensor", fill="null")), "$tag_sensor")

    def sensors(title: str, column: str, unit: str) -> Any:
        return with_gaps(graph(title, by_sensor(column), unit=unit, width=6), "2m")

    waiting = ", ".join(f'max("waiting_{name}") AS "{name}"' for name in ("inputs", "mqtt", "influxdb"))
    store = 'max("used_mb") AS "used", last("cap_mb") AS "cap", min("disk_free_mb") AS "free on disk"'
    links = series(select('min("up")', "link", then=by_interval("link", fill="null")), "$tag_link")
    details = '"state", "faults", "left_out", "last_heard", "lost_s"'
    states = colours(ok="green", faulty="red", unheard="gray")
    panels = [
        now("Service", "state").no_value("not heard"),
        now("Sensors heard", "sensors_heard"),
        now("Alerts raised", "alerts_raised"),
        now("Behind by", "lag_s", "s"),
        now("Store", "used_mb", _MB),
        now("Free on disk", "disk_free_mb", _MB),
        raised_alerts(kinds),
        with_gaps(timeline("Links", links, UP_OR_DOWN), "20s").description("A gap: the service was not running."),
        listing("Latest state of each link", select('"state"', "link", then=latest("link")), 12),
        status("Delay", 'max("lag_s") AS "behind", max("put_off_s") AS "yet to be searched"', "s"),
        status("Waiting", waiting),
        status(
            "Since the start",
            'max("inputs") AS "inputs", max("rejected") AS "rejected", max("events") AS "events", '
            'max("refused") AS "candidates turned down"',
        ),
        status("Store and disk", store, _MB),
        with_gaps(timeline("Sensors", by_sensor('last("state")'), states), "2m"),
        listing("Latest state of each sensor", select(details, "health", then=latest("sensor")), 12, state=states),
        sensors("Latency", 'max("latency_s")', "s"),
        sensors("Noise", 'max("noise")', "suffix: counts"),
        sensors("Samples missing", 'max("gap_share")', "percentunit").min(0),
        sensors("Offset of picks", 'mean("offset_s")', "s"),
    ]
    return board("system health", kinds, [], panels)


def files() -> dict[Path, str]:
    return {FOLDER / f"{make.__name__}.json": as_json(make()) for make in (seismicity, water, account, health)}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")
