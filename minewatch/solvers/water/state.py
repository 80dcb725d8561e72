"""What is known about the plant at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass

from minewatch.settings.water import Tank, User


@dataclass(frozen=True)
class PlantState:
    """`quality` is by tank, then parameter. A parameter that is absent is unknown."""

    inflow_m3_h: float
    demand_m3_h: Mapping[str, float]
    quality: Mapping[str, Mapping[str, float]]
    notes: tuple[str, ...] = ()

    def objection(self, tank: Tank, user: User) -> str | None:
        """Why this tank's water will not do for this user, or None where it will."""
        known = self.quality[tank.id]
        for parameter, limit in user.limits.items():
            if parameter not in known:
                return f"{parameter} is unknown"
            if breach := limit.breach(known[parameter]):
                return f"{parameter} {breach}"
        return None

    def may_serve(self, tank: Tank, user: User) -> bool:
        return user.piped_to(tank) and self.objection(tank, user) is None
