"""What assessing and placing share: the assumed errors, the sources, and the cores."""

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias, get_args

import numpy as np

from minewatch.adapters.files.seismic_model import load_grid
from minewatch.errors import InputError
from minewatch.records import Phase
from minewatch.settings.seismic import Seismic
from minewatch.settings.sensors import Sensor
from minewatch.settings.velocity import middle
from minewatch.solvers.jit import Floats
from minewatch.solvers.location.event_arrays import TYPICAL
from minewatch.solvers.network_design.assumed_errors import AssumedErrors
from minewatch.solvers.traveltime.tables import Each

# Gives the way to run a stage of the work, by the name that a progress bar shows.
Stages: TypeAlias = Callable[[str], Each]

_VELOCITY_ERROR = 0.01


def assumed_errors_of(
    settings: Seismic,
    phases: str | None = None,
    pick_error_ms: float | None = None,
    velocity_error: float | None = None,
    velocity_bias: float = 0.0,
    azimuth_error_deg: float | None = None,
) -> AssumedErrors:
    """What is not given follows from the site, and not from its sensors, so that two layouts can be compared."""
    vp_m_s, knows_s = _typical_rock(settings)
    if pick_error_ms is not None:
        pick_error_s = pick_error_ms / 1000
    else:
        tolerance_s = settings.association.tolerance_s
        crossing_s = math.hypot(*(high - low for low, high in settings.volume.spans)) / 2 / vp_m_s
        pick_error_s = TYPICAL * tolerance_s if tolerance_s else float(f"{0.01 * crossing_s:.1g}")
    chosen = _phases(settings, phases or ("P,S" if knows_s else "P"), knows_s)
    velocity_error = _VELOCITY_ERROR if velocity_error is None else velocity_error
    return AssumedErrors(chosen, pick_error_s, velocity_error, velocity_bias, azimuth_error_deg)


def scattered_sources(settings: Seismic, count: int, seed: int) -> Floats:
    """Evenly through the volume, at random."""
    low, high = np.array(settings.volume.spans).T
    return np.random.default_rng(seed).uniform(low, high, (count, 3))


def in_volume(settings: Seismic, points: Floats) -> Floats:
    """Those that the locator could find."""
    low, high = np.array(settings.volume.spans).T
    return np.asarray(points[np.all((low <= points) & (points <= high), axis=1)])


def repeated(sources: Floats, count: int, seed: int) -> Floats:
    """So many of them, shuffled, and over again if they run out."""
    return np.resize(np.random.default_rng(seed).permutation(sources), (count, 3))


def positions_of(sensors: Iterable[Sensor]) -> Floats:
    return np.array([sensor.position for sensor in sensors], float).reshape(-1, 3)


def _typical_rock(settings: Seismic) -> tuple[float, bool]:
    """A P velocity, and whether S is known."""
    velocity = settings.velocity
    if grid := load_grid(settings):
        return float(np.median(grid.vp)), grid.vs is not None
    if nodes := velocity.layers or velocity.profile:
        return float(np.median([node.vp for node in nodes])), nodes[0].vs is not None
    assert velocity.vp
    return middle(velocity.vp), velocity.vs is not None


def _phases(settings: Seismic, text: str, knows_s: bool) -> tuple[Phase, ...]:
    known: dict[str, Phase] = {phase.lower(): phase for phase in get_args(Phase)}
    names = dict.fromkeys(text.lower().replace(",", " ").replace("+", " ").split())
    if not names or names.keys() - known.keys():
        raise InputError(f'--phases "{text}": list one or more of {", ".join(known.values())}, such as P,S')
    phases = tuple(known[name] for name in names)
    if not knows_s and any(phase[0] == "S" for phase in phases):
        raise InputError("--phases has S, and the site's velocity has no `vs`: add that, or use --phases P")
    if not settings.velocity.layers and any(len(phase) > 1 for phase in phases):
        raise InputError("direct and head waves are told apart only in `layers`: use --phases P,S")
    return phases
