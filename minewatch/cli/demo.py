"""`minewatch demo`: what its subscriber receives, beside the truth."""

import math
import sys
import time
from collections.abc import Mapping
from typing import Any

from minewatch.cli.printing import Printer, alert_line, error_m, plan_line
from minewatch.records.times import SECOND, format_time
from minewatch.simulator.mine import Source


class DemoPrinter:
    def __init__(self, *, as_json: bool) -> None:
        self._printer = Printer(as_json=as_json)

    def say(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def plan(self, plan: Mapping[str, Any]) -> None:
        self._printer.line(plan, f"{_clock(plan)}  plan   {plan_line(plan)}")

    def alert(self, alert: Mapping[str, Any]) -> None:
        self._printer.line(alert, f"{_clock(alert)}  alert  {alert_line(alert)}")

    def phone(self, title: str, body: str) -> None:
        self.say(f"{'':12}  phone  {title}\n" + "\n".join(f"{'':21}{line}" for line in body.splitlines()))

    def event(self, event: Mapping[str, Any], source: Source) -> None:
        found = event["x"], event["y"], event["z"]
        off_m = math.dist(found, source.position)
        text = (
            f"{_clock(event)}  event  {'final' if event['final'] else 'first'} "
            f"after {(time.time_ns() - source.time_ns) / SECOND:3.1f} s  "
            f"found {_place(found)} ±{error_m(event):<4.1f}  true {_place(source.position)}  off {off_m:4.1f} m"
        )
        if event["magnitude"] is not None:
            text += f"  Mw {event['magnitude']:z4.1f}, true {source.magnitude:z4.1f}"
        truth = {"time": format_time(source.time_ns), **dict(zip("xyz", source.position, strict=True))}
        self._printer.line(
            {**event, "truth": truth | {"magnitude": source.magnitude}}, " ".join([text, *event["flags"]])
        )


def _clock(payload: Mapping[str, Any]) -> str:
    return str(payload["time"])[11:23]


def _place(position: tuple[float, ...]) -> str:
    x, y, z = position
    return f"{x:z5.1f} {y:z5.1f} {z:z6.1f}"
