"""The pipelines fed from files. Nothing here touches the live outputs or the state folder."""

import time
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path

from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.files.recordings.waveforms import Run
from minewatch.adapters.files.tables.lists import read_blasts, read_picks
from minewatch.adapters.inputs import Vocabulary
from minewatch.daemon.cadence import Cadence
from minewatch.daemon.pipeline import Pipeline
from minewatch.daemon.rock import load_network, load_responses
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Event, Pick, Plan, Result
from minewatch.settings.seismic import Seismic
from minewatch.settings.site import Site
from minewatch.solvers.location.calibration import Calibration, calibrate
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.source.sizer import Sizer
from minewatch.times import SECOND

_LONGEST_PAUSE_S = 5.0


def is_outcome(result: Result) -> bool:
    """A plan, or an event that is final and stands."""
    return isinstance(result, Plan) or (isinstance(result, Event) and result.final and not result.retracted)


class Replay:
    """The pipeline's clock is the time of the data."""

    def __init__(self, site: Site, paths: Sequence[Path], source: str | None = None, runs: Sequence[Run] = ()) -> None:
        self.recording = Recording(paths, Vocabulary(site), source, runs)
        # Recorded waveforms alone say nothing of the water plant.
        water = site.water if self.recording.has_readings else None
        self.site = site
        self.pipeline = Pipeline(site.model_copy(update={"water": water, "seedlink": ()}))
        self.cadence = Cadence.of(site.seismic)

    @property
    def done(self) -> float:
        """The share of the files that has been read."""
        return self.recording.done / max(self.recording.size, 1)

    def close(self) -> None:
        self.recording.close()

    def steps(self, speed: float | None = None) -> Generator[list[Result], None, None]:
        """The results of each step. With `speed`, steps come that many times as fast as they did."""
        cadence = self.cadence if speed is None else self.cadence.at_speed(speed)
        pipeline, pace, last_ns = self.pipeline, _Pace(speed), None
        for end_ns, batch in self.recording.steps(cadence.step_ns):
            for now_ns, items in cadence.moments(last_ns, end_ns, batch):
                pace.wait_for(now_ns)
                for item in items:
                    pipeline.take(item, now_ns)
                yield pipeline.advance(now_ns)
            last_ns = now_ns
        if last_ns is not None:
            yield pipeline.advance(last_ns, last=True)


class _Pace:
    def __init__(self, speed: float | None) -> None:
        self._speed = speed
        self._last_ns: int | None = None
        self._due_s = 0.0

    def wait_for(self, time_ns: int) -> None:
        if self._speed is None:
            return
        if self._last_ns is None:
            self._due_s = time.monotonic()
        else:
            self._due_s += min((time_ns - self._last_ns) / SECOND / self._speed, _LONGEST_PAUSE_S)
        self._last_ns = time_ns
        time.sleep(max(self._due_s - time.monotonic(), 0))


def seismic_of(site: Site) -> Seismic:
    if site.seismic is None:
        raise InputError("the site file has no `seismic` section, which this command needs")
    return site.seismic


def _picks_by_event(site: Site, path: Path) -> dict[str | None, dict[Pick, None]]:
    groups: dict[str | None, dict[Pick, None]] = {}
    for event_id, pick in read_picks(path, Vocabulary(site)):
        groups.setdefault(event_id, {})[pick] = None
    if not groups:
        raise InputError(f"{path}: holds no picks")
    return groups


def calibrate_site(site: Site, picks: Path, blasts: Path) -> Calibration:
    settings, groups = seismic_of(site), _picks_by_event(site, picks)
    surveyed = {blast.id: blast for blast in read_blasts(blasts, Vocabulary(site))}
    picked = [blast._replace(picks=tuple(groups[name])) for name, blast in surveyed.items() if name in groups]
    if not any(len(blast.picks) >= 4 for blast in picked):
        raise InputError(f"no blast in {blasts} has four picks in {picks}: their `event` columns must agree")
    if unpicked := sorted(surveyed.keys() - groups.keys()):
        log.warning("blasts without picks are left out", blasts=unpicked)
    return calibrate(settings, load_network(settings), picked)


def locate_table(site: Site, path: Path) -> Iterator[Event]:
    """A table with no `event` column is one event, named after the file."""
    settings, groups = seismic_of(site), _picks_by_event(site, path)
    ungrouped = groups.get(None, {})
    if len({(pick.sensor, pick.phase) for pick in ungrouped}) < len(ungrouped):
        raise InputError(f"{path}: holds several events but no `event` column: add one, or use `minewatch replay`")
    network = load_network(settings)
    locator = Locator(network, settings.location)
    sizer = Sizer(settings, network, locator, load_responses(settings))
    for event_id, picks in groups.items():
        origin = locator.locate([(pick, pick.phase or "P") for pick in picks]).origin
        measured = origin.position and any(pick.amplitude for pick in picks)
        size = sizer.size(origin, sizer.rays(origin), lambda _: ()) if measured else None
        yield Event(event_id or path.stem, 1, True, origin, size=size)
