"""Events that `--json` printed, or that a subscriber saved."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

from minewatch.adapters.files.text_files import open_text
from minewatch.adapters.payloads.events import event_from, event_payload
from minewatch.errors import InputError
from minewatch.records import Event, Kind, Phase

_LONGEST_LINE = 20_000_000
_CAUSES = {KeyError: "it has no {}", TypeError: "a number or a list is written as something else"}


def read_events(path: Path) -> Iterator[Event]:
    """One JSON object a line, or a list of them. Plans, alerts and blank lines are passed over."""
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1):
            if len(line) == _LONGEST_LINE:
                raise InputError(f"{path} line {number}: is longer than {_LONGEST_LINE:,} characters")
            if not (line := line.strip().strip("\x1a\x00\ufeff")):
                continue
            try:
                found = json.loads(line)
                payloads = found if isinstance(found, list) else [found]
                events = [_checked(event_from(each, {})) for each in payloads if each.get("picks") is not None]
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError, ArithmeticError) as error:
                cause = _CAUSES.get(type(error), "{}").format(error)
                if line in ("[", "{"):
                    cause = "each should be on one line, as `jq -c` writes them"
                raise InputError(
                    f"{path} line {number}: is not a result in the form that `--json` prints: {cause}"
                ) from None
            yield from events


def _checked(event: Event) -> Event:
    """What is wrong must show here, with its line, and not half way through an export."""
    origin, size = event.origin, event.size
    if event.kind not in get_args(Kind) or not isinstance(event.id, str):
        raise ValueError("its `id` should be text, and its `kind` rock, blast or noise")
    texts = [event.id, event.reason or "", *origin.flags, *(arrival.pick.sensor for arrival in origin.arrivals)]
    texts += [shaking.sensor for shaking in size.sensors] if size else []
    texts += [event.review.by, event.review.comment or "", *event.review.decided] if event.review else []
    if size and size.scale not in (None, "Mw", "ML"):
        raise ValueError("its `magnitude_type` should be Mw or ML")
    if not all(isinstance(text, str) for text in texts) or re.search("[\ud800-\udfff]", "".join(texts)):
        raise ValueError("its `reason`, `flags` and sensors should be text")
    if any(arrival.phase not in get_args(Phase) or not isinstance(arrival.used, int) for arrival in origin.arrivals):
        raise ValueError("a pick's `phase` should be a phase such as P or S, and its `used` true or false")
    covariance = origin.covariance_m2 or ((0, 0, 0),) * 3
    if [len(row) for row in covariance] != [3, 3, 3] or any(covariance[i][i] < 0 for i in range(3)):
        raise ValueError("its `covariance` should be three rows of three, with no negative variance")
    figures: list[Any] = [*(origin.position or ()), *(value for row in covariance for value in row), event.revision]
    figures += [value or 0 for arrival in origin.arrivals for value in arrival.pick[3:]]
    if not all(abs(value) < 1e100 for value in figures):
        raise ValueError("a number is out of range")
    json.dumps(event_payload(event), allow_nan=False)
    return event
