"""What is known about the plant at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from minewatch.records.plans import Step
from minewatch.records.readings import Bound
from minewatch.records.water_history import PumpState
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Limit, Outlet, Tank
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.water.forecast import Past

# A source and a parameter.
Key = tuple[str, str]
# Of the limit's scale. A probe that may be stuck this close to a limit could be hiding a breach.
_CLOSE = 0.2


def is_close(limit: Limit, value: float) -> bool:
    return limit.room(value) < _CLOSE * limit.scale


class Discharged(NamedTuple):
    """By half hour: when it ended, the volume that was discharged, and that times the value of one parameter."""

    stop_ns: Ints = np.empty(0, np.int64)
    m3: Floats = np.empty(0)
    load: Floats = np.empty(0)


@dataclass(frozen=True)
class PlantState:
    """A flow that is absent was not measured, and follows its forecast. A quality or level that is, is unknown.

    `quality` is by tank, then parameter. `suspect` holds sudden values that await a second reading, `unmoving` the
    probes that may be stuck, and `recovering` the limits, by tank, outlet and parameter, that were lately broken.
    `owed_m3` is what earlier plans have put off for each user, within its allowed variation, and
    `orders` are the last plan's steps. A quality in `bounds` is only a bound. `gauged` are the tanks whose level has
    been read, and `peak_kw` is the month's highest power so far.
    """

    quality: Mapping[str, Mapping[str, float]]
    level_m3: Mapping[str, float]
    inflow_m3_h: float | None = None
    demand_m3_h: Mapping[str, float] = field(default_factory=dict)
    suspect: Mapping[Key, float] = field(default_factory=dict)
    owed_m3: Mapping[str, float] = field(default_factory=dict)
    orders: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    bounds: Mapping[Key, Bound] = field(default_factory=dict)
    own_inflow_m3_h: Mapping[str, float] = field(default_factory=dict)
    unmoving: frozenset[Key] = frozenset()
    recovering: frozenset[tuple[str, str, str]] = frozenset()
    gauged: frozenset[str] = frozenset()
    pumps: Mapping[str, PumpState] = field(default_factory=dict)
    out_of_service: frozenset[str] = frozenset()
    past: Mapping[Key, Past] = field(default_factory=dict)
    discharged: Mapping[str, Discharged] = field(default_factory=dict)
    peak_kw: float = 0.0

    @classmethod
    def stated(cls, plant: Water) -> "PlantState":
        """As the site file has it."""
        quality = {tank.id: tank.quality for tank in plant.tanks}
        levels = {tank.id: tank.level_m3 for tank in plant.tanks if tank.level_m3 is not None}
        return cls(quality, levels, out_of_service=frozenset(pump.id for pump in plant.pumps if not pump.in_service))

    def objection(self, tank: Tank, outlet: Outlet) -> str | None:
        """Why this tank's water will not do, or None where it will."""
        known = self.quality[tank.id]
        for parameter, limit in outlet.limits.items():
            if parameter not in known:
                return f"{parameter} is unknown"
            if breach := limit.breach(known[parameter], self.bounds.get((tank.id, parameter))):
                return f"{parameter} {breach}"
            suspect = self.suspect.get((tank.id, parameter))
            if suspect is not None and (breach := limit.breach(suspect)):
                return f"{parameter} is in doubt, since an unconfirmed {breach}"
            if (tank.id, outlet.name, parameter) in self.recovering:
                return f"{parameter} {known[parameter]:g} is only just back within its limit"
            if (tank.id, parameter) in self.unmoving and is_close(limit, known[parameter]):
                return (
                    f"{parameter} is in doubt, since its probe stands still at {known[parameter]:g}, close to the limit"
                )
        return None

    def may_serve(self, tank: Tank, outlet: Outlet) -> bool:
        return outlet.piped_to(tank) and self.objection(tank, outlet) is None
