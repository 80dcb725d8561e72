"""What the readers of catalogues share: other systems' words for kinds, and an event made from loose figures."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from minewatch.adapters.payloads.events import ADDED_FLAGS, MEASURES
from minewatch.records import Event, Kind, Origin, Size
from minewatch.records.events import SIZE_FLAGS

_BLAST = re.compile(r"(?i)blast|explosion|\bshot")
_NOISE = re.compile(r"(?i)noise|not existing|reject|ore.?pass|crusher")
# These are rock, though their names hold a word for a blast.
_ROCK = re.compile(r"(?i)(air|rock|non|not?|after|post)\W?blast|blast\W?(induced|related|triggered)|suspect|possib")
# Beyond these, a figure is another system's way to write that it has none, as -999 is.
_MOST_MAGNITUDE, _MOST_MEASURE = 9, 1e30


@lru_cache(maxsize=256)
def kind_of(word: str) -> Kind:
    """A word that is not known means rock."""
    if _ROCK.search(word):
        return "rock"
    return "blast" if _BLAST.search(word) else "noise" if _NOISE.search(word) else "rock"


def catalogue_event(
    name: str, origin: Origin, kind: Kind, reason: str, scale: str, figures: Mapping[str, float | None]
) -> Event:
    """`scale` is that of the figure `magnitude`. Any but Mw is taken for a local one."""
    known: dict[str, Any] = {
        key: value
        for key, value in figures.items()
        if value is not None
        and (abs(value) < _MOST_MAGNITUDE if key in ("magnitude", "mw", "ml") else 0 < value < _MOST_MEASURE)
    }
    is_moment = "mw" in known
    if "magnitude" in known:
        is_moment = scale.lower().startswith("mw") or (not scale and known.get("mw") == known["magnitude"])
        known["mw" if is_moment else "ml"] = known["magnitude"]
    measures = {key: known[key] for key in (*MEASURES, "mw_error") if key in known}
    flags = tuple(flag for flag in origin.flags if flag in SIZE_FLAGS)
    size = Size((), "Mw" if is_moment else "ML" if "ml" in known else None, flags=flags, **measures)
    plain = replace(origin, flags=tuple(f for f in origin.flags if f not in ADDED_FLAGS)) if origin.flags else origin
    planned = "planned" in origin.flags
    return Event(name, 1, True, plain, kind, reason or None, planned, size if measures or flags else None)
