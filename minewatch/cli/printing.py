"""Results on standard output: tables for people, or one JSON object a line."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.offline.replay.refusal_reasons import Explanation
from minewatch.records import Alert, Event, Plan, Reading, Refusal, expected_error_m
from minewatch.records.text import rounded
from minewatch.records.times import format_time

_Payload = Mapping[str, Any]
_EVENT_HEADER = (
    f"{'event':<19} {'time':<24} {'x':>10} {'y':>10} {'z':>8} {'±m':>6} {'vp':>5} {'rms ms':>6} "
    "picks   mag kind   flags"
)


class Printer:
    """Prints each result as it comes, so that a long replay holds none of them."""

    def __init__(self, *, as_json: bool) -> None:
        self._as_json = as_json
        self._headed = False

    def result(self, result: Event | Plan | Alert) -> None:
        payload = to_payload(result)
        if isinstance(result, Event):
            if not self._headed and not self._as_json:
                self._headed = True
                print(_EVENT_HEADER)
            self.line(payload, _event_line(payload))
        else:
            text = plan_line(payload) if isinstance(result, Plan) else alert_line(payload)
            self.line(payload, f"{'plan' if isinstance(result, Plan) else 'alert':<19} {_time(payload)} {text}")

    def faults(self, reading: Reading) -> None:
        for name, fault in reading.faults.items():
            payload = {"time": format_time(reading.time_ns), "source": reading.source, "parameter": name}
            text = f"{'fault':<19} {_time(payload)} {reading.source} {name}: {fault.reason}"
            self.line(payload | fault._asdict(), text)

    def refusal(self, refusal: Refusal, explanation: Explanation) -> None:
        x, y, z = refusal.position or (None, None, None)
        payload = {"time": format_time(refusal.time_ns), "refused": refusal.reason, "x": x, "y": y, "z": z}
        place = f"{_number(x, 10, 1)} {_number(y, 10, 1)} {_number(z, 8, 1)}"
        figures = {"sensors": list(refusal.sensors), "evidence": refusal.evidence, **explanation._asdict()}
        self.line(payload | figures, f"{'turned down':<19} {_time(payload)} {place} {explanation.text}")

    def line(self, payload: _Payload, text: str) -> None:
        print(to_json(payload) if self._as_json else text, flush=True)


def columns(rows: Sequence[Sequence[str]], alignment: str) -> list[str]:
    """`alignment` has a < or a > for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths, strict=True)).rstrip()
        for row in rows
    ]


def cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _time(payload: _Payload) -> str:
    return f"{payload['time'][:23]}Z"


def _number(value: float | None, width: int, digits: int, scale: float = 1) -> str:
    return cell(value and value * scale, f"z.{digits}f").rjust(width)


def error_m(event: _Payload) -> float | None:
    return expected_error_m(event["covariance"])


def _event_line(event: _Payload) -> str:
    picks = f"{sum(pick['used'] for pick in event['picks'])}/{len(event['picks'])}"
    return (
        f"{event['id']:<19} {_time(event)} {_number(event['x'], 10, 1)} {_number(event['y'], 10, 1)} "
        f"{_number(event['z'], 8, 1)} {_number(error_m(event), 6, 1)} {_number(event['vp'], 5, 0)} "
        f"{_number(event['rms_s'], 6, 2, 1000)} {picks:>5} {_number(event['magnitude'], 5, 1)} {event['kind']:<5}  "
        f"{' '.join(event['flags'])}"
    ).rstrip()


def plan_line(plan: _Payload) -> str:
    reuse = "no inflow" if plan["reuse_rate"] is None else f"reuse {plan['reuse_rate']:z.1%}"
    short = ", ".join(f"{entry['user']} {rounded(entry['m3_h'], 4)} m³/h" for entry in plan["shortfall"])
    parts = [f"cost {plan['cost_per_h']:z.2f} an hour"]
    if plan["pumps"]:
        parts.append(f"pumps on: {', '.join(entry['pump'] for entry in plan['pumps'] if entry['on']) or 'none'}")
    if plan["flows"] or short or not plan["pumps"]:
        parts += [reuse, f"shortfall: {short}" if short else "all demand met"]
    return ", ".join(parts)


def alert_line(alert: _Payload) -> str:
    return f"{alert['level'].upper() if alert['state'] == 'raised' else 'cleared'}: {alert['message']}"


def note_compiling(steps: Mapping[str, Callable[[], None]] | None = None) -> AbstractContextManager[None]:
    """Say how compiling is getting on, or a first run would seem to hang. `steps` are shared out among the cores."""
    from minewatch.adapters.workers.kernel_compiling import compiling

    return compiling(lambda text: print(text, file=sys.stderr, flush=True), steps)
