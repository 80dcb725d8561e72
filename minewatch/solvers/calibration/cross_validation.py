"""Calibrate, and judge the result on events and blasts that were left out of the fit."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from minewatch.records import Origin
from minewatch.settings.seismic import Delay, Seismic
from minewatch.solvers.calibration.joint_inversion import Inversion, invert
from minewatch.solvers.calibration.pick_table import Source
from minewatch.solvers.calibration.velocity_shapes import Scaled, Shape, shape_of
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

FEWEST_EVENTS = 20
# Two folds do where each still has so many sources.
_MANY_SOURCES = 50
# A speed whose standard error is a larger share than this is not resolved.
_RESOLVED = 0.02
_FEWEST_PICKS = 5


class Trial(NamedTuple):
    """A source as it is located with the present settings, and with a calibration that did not see it."""

    source: Source
    before: Origin
    after: Origin | None


class Calibration(NamedTuple):
    """`fitted` has the new velocity and delays. Each pair is before and after, and None where nothing shows it.

    `rms_s` and `median_s` are of the ordinary events' residuals. A model that is bent to fit a few bad paths, as
    through a void, lowers the first and raises the second. `miss_m` is the blasts' median error.
    """

    fitted: Seismic
    trials: list[Trial]
    rms_s: tuple[float | None, float | None]
    median_s: tuple[float | None, float | None]
    miss_m: tuple[float | None, float | None]
    unresolved: list[str]

    @property
    def is_worse(self) -> bool:
        pairs = self.rms_s, self.median_s, self.miss_m
        return any(old is not None and new is not None and new > old for old, new in pairs)


def calibrate(settings: Seismic, network: Network, sources: Sequence[Source]) -> Calibration:
    """The shape of the model changes only where ordinary events show beyond doubt that it should."""
    ordinary = sum(not source.surveyed for source in sources)
    shape: Shape = shape_of(settings, network) if ordinary >= FEWEST_EVENTS else Scaled(settings.velocity, network)
    inversion = invert(sources, network, shape)
    unresolved = list(_unresolved(inversion, shape, sources, settings, network))
    if shape.parts and not _changes_shape(inversion):
        shape = Scaled(settings.velocity, network)
        inversion = invert(sources, network, shape)

    present, after = Locator(network, settings.location), dict[str, Origin]()
    for left_out in _folds(sources):
        if rest := [source for source in sources if source.id not in left_out]:
            trial = _settings(settings, invert(rest, network, shape), shape, rest)
            locator = Locator(Network(trial, None if shape.parts else network.tables), settings.location)
            after |= {source.id: _located(locator, source) for source in sources if source.id in left_out}
    trials = [Trial(source, _located(present, source), after.get(source.id)) for source in sources]
    events, blasts = ([trial for trial in trials if trial.source.surveyed == surveyed] for surveyed in (False, True))
    rms_s = _rms_s([t.before for t in events], network), _rms_s([t.after for t in events], network)
    median_s = _median_s([t.before for t in events]), _median_s([t.after for t in events])
    misses_m = (
        _median([miss_m(t.source, t.before) for t in blasts]),
        _median([miss_m(t.source, t.after) for t in blasts]),
    )
    return Calibration(_settings(settings, inversion, shape, sources), trials, rms_s, median_s, misses_m, unresolved)


def miss_m(blast: Source, origin: Origin | None) -> float | None:
    return math.dist(origin.position, blast.position) if origin and origin.position else None


def _located(locator: Locator, source: Source) -> Origin:
    return locator.locate([(pick, pick.phase or "P") for pick in source.picks]).origin


def _folds(sources: Sequence[Source]) -> list[set[str]]:
    """Blasts at one place are left out together, since they cannot vouch for each other."""
    places = list(dict.fromkeys(source.position for source in sources if source.surveyed))
    count = len(places) if all(source.surveyed for source in sources) else 2 if len(sources) >= 2 * _MANY_SOURCES else 4
    numbers = [places.index(source.position) if source.surveyed else i for i, source in enumerate(sources)]
    return [{s.id for s, number in zip(sources, numbers, strict=True) if number % count == k} for k in range(count)]


def _changes_shape(inversion: Inversion) -> bool:
    """By a chi-square far beyond chance."""
    shape = inversion.model[1:].ravel()
    return bool(
        shape @ np.linalg.solve(inversion.covariance[2:, 2:], shape) > len(shape) + 6 * math.sqrt(2 * len(shape))
    )


def _has_s(sources: Sequence[Source]) -> bool:
    return any((pick.phase or "P")[0] == "S" for source in sources for pick in source.picks)


def _settings(settings: Seismic, inversion: Inversion, shape: Shape, sources: Sequence[Source]) -> Seismic:
    """A sensor with no picks keeps the delays that it had."""
    picked, delays = {pick.sensor for source in sources for pick in source.picks}, dict(settings.delays)
    for sensor, (p_s, s_s) in zip(settings.sensors, inversion.delays_s.clip(-10, 10).round(6).tolist(), strict=True):
        if sensor.id in picked:
            delays[sensor.id] = Delay(p_s=p_s, s_s=s_s)
    velocity = shape.velocity(np.exp(inversion.model[0]), inversion.model[1:], _has_s(sources))
    return settings.model_copy(update={"velocity": velocity, "delays": delays})


def _rms_s(origins: Sequence[Origin | None], network: Network) -> float | None:
    """Over the picks that the locations had to spare. A rejected pick counts too, up to the tolerance."""
    total, spare = 0.0, 0
    for origin in filter(None, origins):
        residuals = [arrival.residual_s for arrival in origin.arrivals if arrival.residual_s is not None]
        total += sum(min(abs(residual), network.tolerance_s) ** 2 for residual in residuals)
        spare += max(len(residuals) - 4, 0)
    return math.sqrt(total / spare) if spare else None


def _median_s(origins: Sequence[Origin | None]) -> float | None:
    return _median([a.residual_s and abs(a.residual_s) for origin in filter(None, origins) for a in origin.arrivals])


def _median(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return median(known) if known else None


def _unresolved(
    inversion: Inversion, shape: Shape, sources: Sequence[Source], settings: Seismic, network: Network
) -> Iterator[str]:
    """What the data cannot tell, in sentences."""
    covariance = inversion.covariance
    # A layer's speed is the overall factor times its own.
    layered = len(shape.parts) > 1
    errors = {} if layered else {"the P speed": covariance[0, 0], "the S speed": covariance[1, 1]}
    for i, part in enumerate(shape.parts, start=1):
        errors[part] = covariance[2 * i, 2 * i] + layered * (covariance[0, 0] + 2 * covariance[0, 2 * i])
    if not _has_s(sources):
        errors.pop("the S speed", None)
        yield "There are no S picks, so the S speed is not measured."
    for name, variance in errors.items():
        if variance > _RESOLVED**2:
            yield f"The picks hold {name} only to ±{200 * math.sqrt(variance):.0f}% (95%)."
    if not shape.parts and shape_of(settings, network).parts:
        yield f"The change of speed with depth is not fitted, because that takes {FEWEST_EVENTS} ordinary events."
    counts = Counter(sensor for source in sources for sensor in {pick.sensor for pick in source.picks})
    if few := [sensor for sensor in network.index if counts[sensor] < min(_FEWEST_PICKS, len(sources))]:
        yield f"Too few events reached {', '.join(few)} to measure a delay there."
    if not any(source.surveyed for source in sources):
        x, y, z = 2 * inversion.shift_error_m
        yield (
            f"No surveyed blast anchors the events. If the rock has the form that was fitted, they may all be out "
            f"by {x:.1f} m in x, {y:.1f} m in y and {z:.1f} m in z (95%), and by more if it has not."
        )
