"""The public Python API. Results are the dictionaries that MQTT carries and `--json` prints."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import Any

from minewatch.adapters.files.site_file import load_site
from minewatch.adapters.payloads.results import to_payload
from minewatch.offline.locate_picks import locate_table
from minewatch.offline.replay.parallel.coordinator import ParallelReplay
from minewatch.offline.replay.serial import Replay, is_outcome
from minewatch.offline.water_plan import plan_once
from minewatch.records import Event, Plan
from minewatch.settings.site import Site

__all__ = ["load_site", "locate", "replay", "schedule"]


def locate(site: Site, picks: str | Path) -> list[dict[str, Any]]:
    """An event for each value in the pick table's `event` column."""
    return [to_payload(event) for event in locate_table(site, Path(picks))]


def replay(
    site: Site, files: str | Path | Iterable[str | Path], *, jobs: int | None = 1, cluster: object = None
) -> Iterator[dict[str, Any]]:
    """The final events and the plans that waveform files, pick tables and readings give.

    The results are the same when the work is split across `jobs` processes, where None takes as many as pay, or
    across a Dask `cluster`: its scheduler's address, or a `Client`.
    """
    with closing(Replay(site, _paths(files))) as recording:
        split = ParallelReplay(recording, None if cluster is not None and jobs == 1 else jobs, cluster)
        with closing(split.steps()) as steps:
            for results in steps:
                yield from (to_payload(r) for r in results if isinstance(r, Event | Plan) and is_outcome(r))


def schedule(
    site: Site,
    *,
    objective: str | None = None,
    solver: str | None = None,
    at: str | datetime | None = None,
    readings: str | Path | Iterable[str | Path] = (),
) -> dict[str, Any]:
    """One water plan, for the site file's figures and whatever tables of `readings` replace them with.

    It starts `at` a time, or else at the last reading, or else now.
    """
    time = at.isoformat() if isinstance(at, datetime) else at
    return to_payload(plan_once(site, objective=objective, solver=solver, at=time, readings=_paths(readings)))


def _paths(files: str | Path | Iterable[str | Path]) -> list[Path]:
    return [Path(files)] if isinstance(files, str | Path) else [Path(file) for file in files]
