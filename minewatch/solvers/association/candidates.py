"""Candidates for events, and the terms on which all of a site's candidates are sought and judged."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from minewatch.settings.seismic import Association
from minewatch.solvers.association.model_error import SHORTEST_SHARE
from minewatch.solvers.association.moveout_templates import GUESSED_RATIO_SIGMA, Templates
from minewatch.solvers.jit import Floats, Ints
from minewatch.solvers.traveltime.sensor_network import Network

# Triggers of one phase on one sensor are one onset within this share of the tolerance.
SAME_ONSET = 0.75
# In the time that P takes between a typical pair of sensors: the picks that a ringing sensor makes, and those that
# other events may add to a sensor's while one event is passing.
_RINGING_PICKS, _OTHER_EVENTS_PICKS = 1.5, 0.5
# A small network is allowed as much work as one of this many sensors.
_FEWEST_SENSORS_PAID_FOR = 40
# An event with fewer P picks than the first figure needs so many more picks than `min_sensors`.
_FEWEST_P, _EXTRA_FOR_S = 3, 1

Reason = Literal["too_few_sensors", "too_few_p_picks", "weak_evidence", "in_coda"]


class Candidate(NamedTuple):
    """`members` are rows of a pick's index and its path. Times in `source` count from the window's start.

    `rank` is the evidence that is left if other events may be passing too. It decides between rivals.
    """

    evidence: float
    rank: float
    source: Floats
    members: Ints


@dataclass
class SearchResult:
    """What became of a window's picks, which are known by their index. `work` counts searches.

    Each of the `events` comes with the picks that may be wrong ones of it. `partial` is set where a glance has left
    anchors out.
    """

    events: list[tuple[Candidate, Ints]] = field(default_factory=list)
    transients: list[Ints] = field(default_factory=list)
    unlocated: list[Ints] = field(default_factory=list)
    refused: list[tuple[Candidate, Reason]] = field(default_factory=list)
    work: float = 0.0
    hit_ceiling: bool = False
    partial: bool = False


class Criteria:
    """`share` is the first guess at the model's error. `alarming` has the levels of `shaking.strong_onsets`."""

    def __init__(
        self,
        network: Network,
        settings: Association,
        window_s: float,
        share: float,
        alarming: Mapping[str, tuple[float, float]],
    ) -> None:
        self.network, self.window_s, self.sensors = network, window_s, len(network.index)
        self.templates = Templates(network, 2 * share)
        self.medium = network.medium[:]
        # Sensors that all lie in the top quarter of the volume see their events from above.
        self.on_surface = bool(network.positions[:, 2].min() >= network.bounds[1, 2] / 2)
        self.ratio_sigma = 0.0 if network.knows_s else GUESSED_RATIO_SIGMA
        self.min_sensors, self.min_evidence = min(settings.min_sensors, self.sensors), settings.min_evidence
        self.shortest_s = SHORTEST_SHARE * network.crossing_s
        self.ringing_rate = _RINGING_PICKS / network.crossing_s
        self.busy_rate = _OTHER_EVENTS_PICKS / network.crossing_s
        self.alarming = np.array([alarming.get(name, (math.inf, math.inf)) for name in network.index])
        self.searches_per_s = settings.max_searches_per_s * max(self.sensors, _FEWEST_SENSORS_PAID_FOR)
        # A search goes through two windows. Short ones are given a little more, so that one event always fits.
        self.ceiling = max(2 * self.searches_per_s * window_s, 32 * self.sensors)

    def lacks(self, candidate: Candidate) -> Reason | None:
        """What keeps it from being an event."""
        paths = candidate.members[:, 1].tolist()
        if len({path // 2 % self.sensors for path in paths}) < self.min_sensors:
            return "too_few_sensors"
        s_suffices = self.network.knows_s and len(paths) >= self.min_sensors + _EXTRA_FOR_S
        if not s_suffices and sum(path % 2 == 0 for path in paths) < _FEWEST_P:
            return "too_few_p_picks"
        return "weak_evidence" if candidate.evidence < self.min_evidence else None
