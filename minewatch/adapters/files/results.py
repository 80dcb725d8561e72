"""Events that `--json` printed, or that a subscriber saved."""

import json
from collections.abc import Iterator
from pathlib import Path

from minewatch.adapters.event_payloads import event_from, event_payload
from minewatch.adapters.files.text import open_text
from minewatch.errors import InputError
from minewatch.records import Event


def read_events(path: Path) -> Iterator[Event]:
    """One JSON object a line. Plans, alerts and blank lines are passed over."""
    with open_text(path) as file:
        for number, line in enumerate(file, start=1):
            if not (line := line.strip().strip("\x1a\x00")):
                continue
            try:
                if (payload := json.loads(line)).get("picks") is not None:
                    event = event_from(payload, {})
                    json.dumps(event_payload(event), allow_nan=False)
                    yield event
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError, InputError) as error:
                cause = f"it has no {error}" if isinstance(error, KeyError) else error
                raise InputError(f"{path} line {number}: is no result as `--json` prints them: {cause}") from None
