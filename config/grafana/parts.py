"""What the dashboards are made of. Grafana's SDK has nothing for InfluxDB, so queries are plain dictionaries."""

import json
from dataclasses import dataclass
from typing import Any

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    histogram,
    stat,
    statetimeline,
    table,
    timeseries,
    xychart,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef

GRAFANA_VERSION = "12.3.1"
SOURCE = DataSourceRef(type_val="influxdb", uid="minewatch")
_CHANGES = (
    ("Critical", "red", """"state" = 'raised' AND "level" = 'critical' AND "change" != 'updated'"""),
    ("Other alerts", "orange", """"state" = 'raised' AND "level" != 'critical' AND "change" != 'updated'"""),
    ("Cleared", "green", """"state" = 'cleared'"""),
)


@dataclass
class Raw:
    """A value in a place where the SDK expects a builder."""

    value: Any

    def build(self) -> Any:
        return self.value


def is_chosen(left: str, variable: str) -> str:
    """Only Grafana's `regex` format escapes all that a name may hold. Its quoting formats let a backslash through."""
    return f"{left} =~ /^${{{variable}:regex}}$/"


def lists_chosen(field: str, variable: str) -> str:
    return rf'"{field}" =~ /(^|\t)${{{variable}:regex}}(\t|$)/'


SITE = is_chosen('"site"', "site")


def select(columns: str, measurement: str, *conditions: str, then: str = "") -> str:
    where = " AND ".join([SITE, *conditions, "$timeFilter"])
    return f'SELECT {columns} FROM "{measurement}" WHERE {where} {then}'.strip()


def by_interval(*tags: str, fill: str = "none") -> str:
    return "GROUP BY " + ", ".join(["time($__interval)", *(f'"{tag}"' for tag in tags)]) + f" fill({fill})"


def latest(tag: str = "") -> str:
    """The last point that has any of the columns. `last()` would reach back to an older one for each that it lacks."""
    return f'GROUP BY "{tag}" ' * bool(tag) + "ORDER BY time DESC LIMIT 1"


def series(query: str, alias: str = "$col") -> dict[str, Any]:
    return {"query": query, "rawQuery": True, "resultFormat": "time_series", "alias": alias}


def rows(query: str) -> dict[str, Any]:
    return {"query": query, "rawQuery": True, "resultFormat": "table"}


def setting(name: str, value: object) -> model.DynamicConfigValue:
    return model.DynamicConfigValue(name, value)


def colour(name: str) -> model.DynamicConfigValue:
    return setting("color", {"mode": "fixed", "fixedColor": name})


DASHED = [setting("custom.lineStyle", {"fill": "dash", "dash": [10, 10]}), setting("custom.fillOpacity", 0)]


def colours(**by_value: str) -> list[Any]:
    return [model.ValueMap({value: model.ValueMappingResult(color=name) for value, name in by_value.items()})]


UP_OR_DOWN = [
    model.ValueMap({"1": model.ValueMappingResult("up", "green"), "0": model.ValueMappingResult("down", "red")})
]


def _panel(builder: Any, title: str, targets: tuple[dict[str, Any], ...], width: int, height: int) -> Any:
    named = [Raw({"refId": chr(ord("A") + i), "datasource": SOURCE, **target}) for i, target in enumerate(targets)]
    return builder.title(title).datasource(SOURCE).targets(named).span(width).height(height)


def _with_legend(builder: Any) -> Any:
    legend = common.VizLegendOptions().show_legend(True).display_mode("list").placement("bottom")
    return builder.legend(legend).tooltip(common.VizTooltipOptions().mode("single").sort("none"))


def graph(title: str, *targets: dict[str, Any], unit: str = "none", width: int = 12) -> Any:
    return _with_legend(_panel(timeseries.Panel(), title, targets, width, 8)).unit(unit)


def stacked(panel: Any) -> Any:
    return panel.stacking(common.StackingConfig().mode("normal").group("A")).fill_opacity(50)


def in_time_order(panel: Any) -> Any:
    return panel.with_transformation(model.DataTransformerConfig("sortBy", options={"sort": [{"field": "Time"}]}))


def bars(title: str, *targets: dict[str, Any], unit: str = "none", width: int = 12) -> Any:
    panel = stacked(graph(title, *targets, unit=unit, width=width)).draw_style("bars").bar_alignment(1)
    return panel.show_points("never").max_data_points(100).interval("1m").min(0)


def figure(title: str, query: str, unit: str = "none", decimals: int = 0, shown: str = "") -> Any:
    """It shows the column named `shown`, or else the numeric one. A pattern that takes any would show the time too."""
    panel = _panel(stat.Panel(), title, (series(query),), 4, 4).unit(unit).decimals(decimals).no_value("unknown")
    value = common.ReduceDataOptions().calcs(["last"]).fields(shown and f"/^{shown}$/")
    return panel.reduce_options(value).text_mode("value").graph_mode("none").color_mode("none")


def listing(title: str, query: str, width: int = 24, **coloured: list[Any]) -> Any:
    panel = _panel(table.Panel(), title, (rows(query),), width, 8)
    for column, mappings in coloured.items():
        painted = [setting("mappings", mappings), setting("custom.cellOptions", {"type": "color-text"})]
        panel.override_by_name(column, painted)
    return panel


def timeline(title: str, target: dict[str, Any], mappings: list[Any]) -> Any:
    panel = _with_legend(_panel(statetimeline.Panel(), title, (target,), 12, 8))
    return panel.mappings(mappings).color_scheme(Raw({"mode": "fixed", "fixedColor": "gray"})).merge_values(True)


def with_gaps(panel: Any, least_interval: str) -> Any:
    """For a query that fills with nulls. An interval must hold a point, so that only an outage leaves a gap."""
    return panel.interval(least_interval).span_nulls(False)


def distribution(title: str, query: str, step: float) -> Any:
    return _with_legend(_panel(histogram.Panel(), title, (series(query),), 12, 8)).bucket_size(step)


def scatter(title: str, x: str, y: str, *queries: str) -> Any:
    """A series for each query, named by its `y` column. A query with no rows gives no frame, so none has an index."""
    panel = _with_legend(_panel(xychart.Panel(), title, tuple(map(rows, queries)), 8, 12))
    axes = {"x": {"matcher": {"id": "byName", "options": x}}, "y": {"matcher": {"id": "byRegexp", "options": y}}}
    return panel.mapping("auto").series([Raw(axes)]).show("points").unit("none").decimals(0)


def raised_alerts(kinds: str) -> Any:
    columns = 'last("state") AS "state", "level", "change", "message"'
    last = select(columns, "alert_state", kinds, then='GROUP BY "kind", "subject"')
    query = f'SELECT "kind", "subject", "level", "change", "message" FROM ({last})'
    levels = colours(critical="red", warning="orange", info="blue")
    panel = listing("Raised alerts", f"""{query} WHERE "state" = 'raised' AND $timeFilter""", level=levels)
    for column in ("Time", "kind", "subject", "level", "change"):
        panel.override_by_name(column, [setting("custom.width", 160)])
    return panel.description("As they stand at the end of the time range, whenever they were raised.").no_value("none")


def choice(name: str, query: str, first: str | None = None) -> Any:
    variable = dashboard.QueryVariable(name).label(name.capitalize()).datasource(SOURCE).definition(query)
    variable.query({"query": query, "refId": name}).sort(model.VariableSort.ALPHABETICAL_CASE_INSENSITIVE_ASC)
    if first:
        variable.current(model.VariableOption(text=first.replace("$__all", "All"), value=first))
    return variable.refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED).allow_custom_value(False)


def tag_values(measurement: str, tag: str, *conditions: str) -> str:
    """With no time, InfluxDB 3 would look back for a day only."""
    where = " AND ".join([SITE, *conditions, "$timeFilter"])
    return f'SHOW TAG VALUES FROM "{measurement}" WITH KEY = "{tag}" WHERE {where}'


def _annotation(name: str, shade: str, *conditions: str) -> Any:
    """Grafana drops a row with a null. It finds the text and tags by part of a name, and takes the rest for title."""
    query = select('"subject", "message", "kind", "level", "change"', "alert", *conditions)
    columns = {"titleColumn": "subject", "textColumn": "message", "tagsColumn": "kind,level,change"}
    target = {"refId": "alerts", "query": query, "rawQuery": True, "fromAnnotations": True, "name": name, **columns}
    return dashboard.AnnotationQuery().name(name).datasource(SOURCE).enable(True).icon_color(shade).target(Raw(target))


def board(name: str, kinds: str, variables: list[Any], panels: list[Any]) -> Any:
    """`kinds` is the condition on the alerts that it shows."""
    others = dashboard.DashboardLink("minewatch").type("dashboards").tags(["minewatch"])
    builder = dashboard.Dashboard(f"minewatch: {name}").uid(f"minewatch-{name.split()[-1]}").tags(["minewatch"])
    builder.time("now-24h", "now").refresh("30s").tooltip(model.DashboardCursorSync.CROSSHAIR)
    builder.link(others.include_vars(True).keep_time(True))
    builder.variables([choice("site", 'SHOW TAG VALUES WITH KEY = "site" WHERE $timeFilter'), *variables])
    builder.annotations([_annotation(label, shade, kinds, change) for label, shade, change in _CHANGES])
    for number, panel in enumerate(panels, 1):
        # Grafana takes an XY chart with no version for one of the format before 11.1, and fails to migrate it.
        panel.id(number).build().plugin_version = GRAFANA_VERSION
        builder.with_panel(panel)
    return builder.build()


def as_json(built: Any) -> str:
    data = json.loads(json.dumps(built, cls=JSONEncoder))
    # The SDK always puts these in a menu, out of sight.
    for control in (*data["links"], *data["annotations"]["list"]):
        del control["placement"]
    return json.dumps(data, indent=1, ensure_ascii=False) + "\n"
