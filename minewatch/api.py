"""The public Python API. Results are the dictionaries that MQTT carries and `--json` prints."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from minewatch.adapters.files.site_file import load_site
from minewatch.adapters.payloads import to_payload
from minewatch.daemon.offline import Replay, is_outcome, locate_table, plan_now
from minewatch.records import Event, Plan
from minewatch.settings.site import Site

__all__ = ["load_site", "locate", "replay", "schedule"]


def locate(site: Site, picks: str | Path) -> list[dict[str, Any]]:
    """An event for each value in the pick table's `event` column."""
    return [to_payload(event) for event in locate_table(site, Path(picks))]


def replay(site: Site, files: str | Path | Iterable[str | Path]) -> Iterator[dict[str, Any]]:
    """The final events and the plans that waveform files, pick tables and readings give."""
    paths = [Path(files)] if isinstance(files, str | Path) else [Path(file) for file in files]
    with closing(Replay(site, paths)) as recording:
        for results in recording.steps():
            yield from (to_payload(r) for r in results if isinstance(r, Event | Plan) and is_outcome(r))


def schedule(site: Site) -> dict[str, Any]:
    """The least-cost water plan for the figures in the site file."""
    return to_payload(plan_now(site))
