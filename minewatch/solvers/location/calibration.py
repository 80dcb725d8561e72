"""Velocities and sensor delays from blasts at known positions, by least squares with leave-one-out errors."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from minewatch.records import Blast
from minewatch.settings.seismic import Delay, Seismic
from minewatch.settings.velocity import Velocity, middle
from minewatch.solvers.location.event_arrays import TYPICAL
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network

_SLOWNESS_DOUBT = 0.3


class Calibration(NamedTuple):
    """`settings` has the new velocity and delays. The errors are in metres, by blast, and None if not located."""

    settings: Seismic
    before_m: dict[str, float | None]
    after_m: dict[str, float | None]


def calibrate(settings: Seismic, network: Network, blasts: Sequence[Blast]) -> Calibration:
    """Each error after calibration comes from a fit that saw no blast at that position."""
    after_m: dict[str, float | None] = {}
    for position in dict.fromkeys(blast.position for blast in blasts):
        others = [blast for blast in blasts if blast.position != position]
        here = [blast for blast in blasts if blast.position == position]
        if others:
            fitted = _fit(settings, network, others)
            after_m |= _errors(fitted, Network(fitted, network.tables), here)
    after_m = {blast.id: after_m.get(blast.id) for blast in blasts}
    return Calibration(_fit(settings, network, blasts), _errors(settings, network, blasts), after_m)


def _errors(settings: Seismic, network: Network, blasts: Sequence[Blast]) -> dict[str, float | None]:
    locator, errors = Locator(network, settings.location), {}
    for blast in blasts:
        found = locator.locate([(pick, pick.phase or "P") for pick in blast.picks]).origin.position
        errors[blast.id] = None if found is None else math.dist(found, blast.position)
    return errors


def _fit(settings: Seismic, network: Network, blasts: Sequence[Blast]) -> Seismic:
    """arrival = origin time + stretch of the phase × travel time + delay of the sensor and phase.

    Delays are drawn towards 0 by as much as their spread, against the noise, warrants (empirical
    Bayes). That also settles how one blast divides between velocity and delays. Cauchy weights
    set wrong picks aside.
    """
    slots = sorted({(pick.sensor, (pick.phase or "P")[0] == "S") for blast in blasts for pick in blast.picks})
    delays, width = slice(2, 2 + len(slots)), 2 + len(slots) + len(blasts)
    rows, misses = [], []
    for number, blast in enumerate(blasts):
        travel_s = network.travel_times(np.array(blast.position) - network.origin)
        reference_ns = blast.picks[0].time_ns if blast.time_ns is None else blast.time_ns
        for pick in blast.picks:
            path, row = network.path(pick.sensor, pick.phase or "P"), np.zeros(width)
            row[path % 2], row[2 + slots.index((pick.sensor, bool(path % 2)))] = travel_s[path], 1
            row[delays.stop + number] = blast.time_ns is None
            rows.append(row)
            misses.append((pick.time_ns - reference_ns) / 1e9 - travel_s[path])
    design, observed = np.array(rows), np.array(misses)

    noise2 = spread2 = (TYPICAL * network.tolerance_s) ** 2
    prior, weights = np.full(width, 1e-6), np.ones(len(observed))
    prior[:2] = _SLOWNESS_DOUBT**-2
    for _ in range(25):
        prior[delays] = 1 / spread2
        covariance = np.linalg.inv(design.T * (weights / noise2) @ design + np.diag(prior))
        solution = covariance @ design.T @ (weights * observed) / noise2
        residuals = observed - design @ solution
        resolved = 1 - prior * np.diag(covariance)
        free_share = max(1 - resolved.sum() / len(observed), 0.05)
        noise2 = max((1.48 * np.median(np.abs(residuals))) ** 2 / free_share, 1e-10)
        spread2 = max(float(np.sum(solution[delays] ** 2) / max(resolved[delays].sum(), 1e-3)), 1e-12)
        weights = 1 / (1 + residuals**2 / (9 * noise2))

    by_sensor: dict[str, dict[str, float]] = {}
    for (sensor, s_wave), delay_s in zip(slots, solution[delays].tolist(), strict=True):
        if abs(delay_s) >= 5e-7 and (network.knows_s or not s_wave or settings.velocity.vp is not None):
            by_sensor.setdefault(sensor, {})["s_s" if s_wave else "p_s"] = round(delay_s, 6)
    velocity = _faster(settings, network, 1 / (1 + solution[0]), 1 / (1 + solution[1]), any(s for _, s in slots))
    changes = {"velocity": velocity, "delays": {name: Delay(**values) for name, values in by_sensor.items()}}
    return settings.model_copy(update=changes)


def _faster(settings: Seismic, network: Network, p_factor: float, s_factor: float, has_s: bool) -> Velocity:
    """A uniform model gets new speeds. Any other keeps its shape, and is scaled."""
    velocity = settings.velocity
    s_factor = s_factor if has_s else p_factor
    if velocity.vp is None:
        factors = {"vp_factor": velocity.vp_factor * p_factor, "vs_factor": velocity.vs_factor * s_factor}
        return velocity.model_copy(update={name: round(float(value), 5) for name, value in factors.items()})
    vs = middle(velocity.vs) * velocity.vs_factor if velocity.vs else network.vp_m_s / 3**0.5
    speeds = {"vp": round(float(network.vp_m_s * p_factor), 1), "vp_factor": 1, "vs_factor": 1}
    return velocity.model_copy(update=speeds | {"vs": round(float(vs * s_factor), 1) if has_s or velocity.vs else None})
