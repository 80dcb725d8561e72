"""A stand-in for the part of Grafana that turns a dashboard into InfluxQL. Grafana itself is not packaged."""

import json
import re
from urllib.parse import urlencode

from tests.support.servers import DIRECT, ROOT
from tests.support.sites import seconds

ALL = "$__all"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in (ROOT / "config/grafana/dashboards").glob("*.json")}


def _as_regex(value):
    """Grafana's `regex` format."""
    return re.sub(r"[\\^$*+?.()|\[\]{}/]", r"\\\g<0>", value)


class View:
    """One dashboard over a span that ends at `end_ns`, with some of its variables chosen."""

    def __init__(self, name, influx, span_ns, end_ns, **chosen):
        self.board, self.chosen = DASHBOARDS[name], chosen
        self._influx, self._span_ns, self._end_ns = influx, span_ns, end_ns

    def rows(self, query, time_from=None):
        span_ns = int(time_from.removesuffix("m")) * 60 * 10**9 if time_from else self._span_ns
        span = f"time >= {(self._end_ns - span_ns) // 10**6}ms and time <= {self._end_ns // 10**6}ms"
        query = query.replace("$timeFilter", span).replace("$__interval", "2m")
        query = re.sub(r"\$\{(\w+):regex\}", lambda name: self._filled(name[1]), query)
        with DIRECT.open(f"{self._influx.url}/query", urlencode({"db": "mine", "q": query}).encode()) as reply:
            (result,) = json.load(reply)["results"]
        assert "error" not in result, f"{result['error']}: {query}"
        return [
            series.get("tags", {}) | dict(zip(series["columns"], row, strict=True))
            for series in result.get("series", [])
            for row in series["values"]
        ]

    def _variable(self, name):
        (variable,) = (each for each in self.board["templating"]["list"] if each["name"] == name)
        return variable

    def _filled(self, name):
        """Grafana does not escape a variable's own value for "All"."""
        return self._variable(name)["allValue"] if self.chosen[name] == ALL else _as_regex(self.chosen[name])

    def options(self, name):
        variable = self._variable(name)
        return sorted(
            {row["value"] for row in self.rows(variable["query"]["query"])}
            | ({ALL} if "allValue" in variable else set())
        )

    def panel(self, title):
        """The rows of each of its queries."""
        (panel,) = (each for each in self.board["panels"] if each["title"] == title)
        return [self.rows(target["query"], panel.get("timeFrom")) for target in panel["targets"]]

    def frames(self, panel):
        """As Grafana's InfluxDB source makes them of a time series: a frame for each column, named by the alias."""
        rows = self.rows(panel["targets"][0]["query"], panel.get("timeFrom"))
        times = {"name": "Time", "type": "time", "values": [round(1000 * seconds(row["time"])) for row in rows]}
        frames = []
        for column in (column for column in (rows[0] if rows else ()) if column != "time"):
            values = [row[column] for row in rows]
            kind = "string" if any(isinstance(value, str) for value in values) else "number"
            field = {"name": "Value", "type": kind, "values": values, "config": {"displayNameFromDS": column}}
            frames.append({"name": column, "fields": [times, field]})
        return frames

    def annotations(self):
        return {each["name"]: self.rows(each["target"]["query"]) for each in self.board["annotations"]["list"]}
