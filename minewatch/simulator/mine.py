"""The simulated mine: its layout, its events, and the picks that they would give."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from minewatch.records import Phase, Pick
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.simulator.brune_source import corner_hz
from minewatch.simulator.real_conditions import REAL, Conditions

# A 14 Hz geophone on a 24-bit digitiser, which clips at 0.08 m/s.
GEOPHONE = {"kind": "geophone", "sensitivity": 1e8, "natural_hz": 14.0, "damping": 0.7}


class Source(NamedTuple):
    """`strength` is the P amplitude at 100 m, in units of the noise.

    With a moment `magnitude`, it is a Brune source instead, and `frequency_hz` is the corner of its S wave.
    """

    time_ns: int
    position: tuple[float, float, float]
    strength: float = 200.0
    frequency_hz: float = 400.0
    magnitude: float | None = None


@dataclass(frozen=True)
class Mine:
    sensors: dict[str, tuple[float, float, float]]
    volume: tuple[tuple[float, float], ...] = ((0, 900), (0, 700), (-1000, -500))
    vp_m_s: float = 5450
    vs_m_s: float = 3150
    # What the sensor table says of every sensor, beyond its place.
    instrument: dict[str, Any] = field(default_factory=dict)
    conditions: Conditions = field(default_factory=Conditions)

    @classmethod
    def scattered(cls, count: int = 16, seed: int = 0) -> "Mine":
        """Sensors spread through the volume, each the farthest of a few tries from those before it."""
        rng = np.random.default_rng(seed)
        low, high = np.array(cls.volume).T
        places = list(rng.uniform(low, high, (1, 3)))
        while len(places) < count:
            tries = rng.uniform(low, high, (4, 3))
            places.append(max(tries, key=lambda p: min(math.dist(p, other) for other in places)))
        return cls({f"S{i + 1:02d}": tuple(place.round(1).tolist()) for i, place in enumerate(places)})

    def realistic(self, **changes: Any) -> "Mine":
        """The same mine in real conditions. Its site file stays as it was."""
        return replace(self, conditions=replace(REAL, **changes))

    def section(self) -> dict[str, Any]:
        """The `seismic` section of this mine's site file."""
        return {
            "sensors": [
                {"id": name, "x": x, "y": y, "z": z} | self.instrument for name, (x, y, z) in self.sensors.items()
            ],
            "volume": {axis: list(span) for axis, span in zip("xyz", self.volume, strict=True)},
            "velocity": {"vp": self.vp_m_s, "vs": self.vs_m_s},
        }

    def settings(self, **changes: Any) -> Seismic:
        return Seismic.model_validate(self.section() | changes)

    def source(self, time_ns: int, rng: np.random.Generator) -> Source:
        """Anywhere in the volume. Small events outnumber large ones, and ring higher."""
        x, y, z = rng.uniform(*np.array(self.volume).T).tolist()
        size = rng.exponential(0.35)
        size += 2 * (self.conditions.large_every > 0 and rng.integers(self.conditions.large_every) == 0)
        return Source(time_ns, (x, y, z), 60 * 10**size, rng.uniform(350, 650) / (1 + size))

    def brune(self, source: Source, magnitude: float, stress_drop_pa: float = 1e6) -> Source:
        return source._replace(magnitude=magnitude, frequency_hz=corner_hz(magnitude, stress_drop_pa, self.vs_m_s))

    def arrival_ns(self, source: Source, sensor: str, phase: Phase) -> int:
        speed = self.vp_m_s if phase == "P" else self.vs_m_s
        stretch = self.conditions.stretch(source.position, self.sensors[sensor], s_wave=phase != "P")
        return source.time_ns + to_ns(stretch * math.dist(source.position, self.sensors[sensor]) / speed)

    def picks(
        self,
        source: Source,
        rng: np.random.Generator,
        noise_s: float = 0.0005,
        p_share: float = 1.0,
        s_share: float = 0.0,
    ) -> list[Pick]:
        """Picks in time order. Each sensor gives a phase with the chance that its share states."""
        shares: dict[Phase, float] = {"P": p_share, "S": s_share}
        picks = [
            Pick(sensor, phase, self.arrival_ns(source, sensor, phase) + to_ns(rng.normal(0, noise_s)))
            for sensor in self.sensors
            for phase, share in shares.items()
            if rng.random() < share
        ]
        return sorted(picks, key=Pick.order)

    def burst(
        self, start_ns: int, duration_s: float, events_per_s: float, seed: int, false_share: float = 0.3
    ) -> tuple[list[Source], list[Pick]]:
        """Events at random times, with 85% of their P and 60% of their S picks, among false ones."""
        rng = np.random.default_rng(seed)

        def moment() -> int:
            return start_ns + int(rng.uniform(0, duration_s) * SECOND)

        sources = sorted(self.source(moment(), rng) for _ in range(round(duration_s * events_per_s)))
        picks = [pick for source in sources for pick in self.picks(source, rng, p_share=0.85, s_share=0.6)]
        names = list(self.sensors)
        picks += [
            Pick(names[rng.integers(len(names))], "P" if rng.random() < 0.5 else "S", moment())
            for _ in range(round(false_share * len(picks)))
        ]
        return sources, sorted(picks, key=Pick.order)
