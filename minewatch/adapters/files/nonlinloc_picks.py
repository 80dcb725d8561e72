"""Picks from NonLinLoc's observation files, which ObsPy writes but does not read."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import UTC
from decimal import Decimal
from pathlib import Path

from minewatch.adapters.files.text_files import open_text
from minewatch.adapters.inputs.validation import Validator
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Pick
from minewatch.records.times import LATEST_NS, SECOND, parse_time

# Station, instrument, component, onset, phase, first motion, date, hour and minute, seconds, and the kind of error.
_PICK = re.compile(
    r"\s*(\S+)\s+\S+\s+\S+\s+\S+\s+(\S+)\s+\S+\s+(\d{8})\s+(\d{1,4})\s+(-?\d{1,5}(?:\.\d{0,12})?)\s+(?:GAU|BOX|FIX|NON)\s+(\S+)(.*)",
    re.ASCII,
)
_PHASE = re.compile(r"(?i)[ps][gn]?|s[hv]")
_LONGEST_LINE = 2000


def is_nonlinloc(path: Path) -> bool:
    """Whether the first line of substance is a pick."""
    with open_text(path) as file:
        lines = file.read(20_000).splitlines()
    first = next((line for line in lines if line.strip() and not _is_remark(line)), "")
    return bool(_PICK.match(first[:_LONGEST_LINE]))


def read_nonlinloc_picks(path: Path, validator: Validator) -> Iterator[tuple[str | None, Pick]]:
    """An empty line ends an event. Events are named by `PUBLIC_ID`, or else after the file, with a count."""
    events, name, is_open, left_out = 0, "", False, Counter[str]()
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), ""), start=1):
            if line.startswith("PUBLIC_ID"):
                name, is_open = re.split("[/=#]", line[9:].strip())[-1], False
            elif not line.strip():
                name, is_open = name * (not is_open), False
            elif not _is_remark(line):
                events, is_open = events + (not is_open), True
                try:
                    pick = _pick(line, validator, left_out)
                except InputError as error:
                    raise InputError(f"{path} line {number}: {error}") from None
                if pick:
                    yield name or f"{path.stem}-{events}", pick
    if left_out:
        log.warning("picks are left out", file=str(path), count=left_out.total(), of=list(left_out)[:8])


def _is_remark(line: str) -> bool:
    return line.lstrip().startswith(("#", "!", "PUBLIC_ID"))


def _pick(line: str, validator: Validator, left_out: Counter[str]) -> Pick | None:
    if not (match := _PICK.match(line)):
        raise InputError("is not a NonLinLoc pick, which has station, instrument, component, onset, phase, and so on")
    station, phase, date, minute, seconds, error, rest = match.groups()
    try:
        sigma_s, figures = float(error), [float(word) for word in rest.partition(">")[0].split()[:4]]
    except ValueError:
        raise InputError("has text where the error, coda, amplitude, period and weight should be") from None
    if not _PHASE.fullmatch(phase) or figures[3:] == [0] or sigma_s > 100:
        left_out["no weight" if _PHASE.fullmatch(phase) else f'phase "{phase[:30]}"'] += 1
        return None
    time_ns = parse_time(f"{date}T{minute:0>4}", UTC) + round(Decimal(seconds) * SECOND)
    if not 0 <= time_ns < LATEST_NS:
        raise InputError("its time is not between the years 1970 and 2200")
    sensor = validator.sensor_like(station)
    sensor = sensor if sensor in validator.sensors else validator.sensor_like(station.replace("_", "."))
    return validator.pick_at(sensor, phase, time_ns, {"sigma_s": sigma_s if sigma_s > 0 else None}.get)
