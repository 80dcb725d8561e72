"""Events that `--json` printed, or that a subscriber saved."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

from minewatch.adapters.event_payloads import event_from, event_payload
from minewatch.adapters.files.text import open_text
from minewatch.errors import InputError
from minewatch.records import Event, Kind


def read_events(path: Path) -> Iterator[Event]:
    """One JSON object a line. Plans, alerts and blank lines are passed over."""
    with open_text(path) as file:
        for number, line in enumerate(file, start=1):
            if not (line := line.strip().strip("\x1a\x00")):
                continue
            try:
                if (payload := json.loads(line)).get("picks") is not None:
                    event = event_from(payload, {})
                    if event.kind not in get_args(Kind) or not isinstance(event.id, str):
                        raise ValueError("its `id` should be text, and its `kind` rock, blast or noise")
                    json.dumps(event_payload(event), allow_nan=False)
                    yield event
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError, InputError) as error:
                causes = {KeyError: f"it has no {error}", TypeError: "a number or a list is written as something else"}
                cause = causes.get(type(error), error)
                raise InputError(f"{path} line {number}: is no result as `--json` prints them: {cause}") from None
