"""What is known about the plant at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from minewatch.records.plans import Step
from minewatch.records.readings import Bound
from minewatch.settings.water import Water
from minewatch.settings.water_plant import Outlet, Tank


@dataclass(frozen=True)
class PlantState:
    """A flow that is absent was not measured, and follows the site file. A quality or level that is, is unknown.

    `quality` is by tank, then parameter. `suspect` holds sudden values that await a second reading.
    `owed_m3` is what earlier plans have put off for each user, within its allowed variation, and
    `orders` are the last plan's steps. A quality in `bounds` is only a bound.
    """

    quality: Mapping[str, Mapping[str, float]]
    level_m3: Mapping[str, float]
    inflow_m3_h: float | None = None
    demand_m3_h: Mapping[str, float] = field(default_factory=dict)
    suspect: Mapping[tuple[str, str], float] = field(default_factory=dict)
    owed_m3: Mapping[str, float] = field(default_factory=dict)
    orders: tuple[Step, ...] = ()
    notes: tuple[str, ...] = ()
    bounds: Mapping[tuple[str, str], Bound] = field(default_factory=dict)

    @classmethod
    def stated(cls, plant: Water) -> "PlantState":
        """As the site file has it."""
        quality = {tank.id: tank.quality for tank in plant.tanks}
        return cls(quality, {tank.id: tank.level_m3 for tank in plant.tanks if tank.level_m3 is not None})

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
        return None

    def may_serve(self, tank: Tank, outlet: Outlet) -> bool:
        return outlet.piped_to(tank) and self.objection(tank, outlet) is None
