"""Simulated sizes, catalogues and shifts, with known truth."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from minewatch.records import Alert, Event, Pick, Reading
from minewatch.records.times import DAY, HOUR, SECOND, to_ns
from minewatch.simulator.mine import GEOPHONE, Mine, Source
from minewatch.simulator.recorder import Recorder
from minewatch.solvers.statistics.gutenberg_richter import fit_gutenberg_richter
from minewatch.solvers.statistics.omori import fit_omori
from tests.support.sites import MINE, T0, feed, in_steps, make_site, recorded, sources_apart

CALIBRATED = replace(MINE, instrument=GEOPHONE)
MIDNIGHT = T0 // DAY * DAY
FACES = {"east": (700, 200, -900), "west": (200, 500, -600)}
PILLAR = (450, 350, -750)
GROUND = {
    "zones": [
        *(
            {"id": name, "sphere": {"centre": place, "radius_m": 60}, "any_event": False}
            for name, place in FACES.items()
        ),
        {
            "id": "pillar",
            "polygon": {"points": [[350, 250], [550, 250], [550, 450], [350, 450]], "z": [-850, -650]},
            "any_event": False,
        },
    ],
    "blasting": [{"from": "02:00", "to": "02:30", "zones": list(FACES), "max_magnitude": 0.8}],
    "workplaces": [{"id": "crusher", "x": 690, "y": 260, "z": -900}, {"id": "store", "x": 100, "y": 100, "z": -550}],
    "rules": {
        "large_event": [{"id": "big", "magnitude": {"warning": 0.2, "critical": 1.4}, "exclusion_radius_m": 120}],
        "activity": [{"id": "pillar", "zone": "pillar"}],
        "silence": [{"id": "quiet", "of": "events", "after_s": 4 * 3600}],
        "inrush": [{"id": "sump", "zone": "pillar", "meters": ["sump"]}],
    },
}


def ground_site(seismic=None, **sections):
    return make_site(GROUND | (seismic or {}), **{"timezone": "UTC", "water": None} | sections)


def finals(results):
    return [result for result in results if isinstance(result, Event) and result.final and not result.retracted]


def alerts(results, kind=None):
    return [result for result in results if isinstance(result, Alert) and kind in (None, result.kind)]


def sized(sources, mine=CALIBRATED, seismic=None, **recording):
    """The final event of each source, or None, from waveforms."""
    recorder = Recorder(mine, T0, **recording)
    recorder.add(sources)
    duration_s = (sources[-1].time_ns - T0) / SECOND + 2
    events = finals(feed(make_site(mine.section() | (seismic or {}), water=None), recorded(recorder, duration_s)))
    return [next((e for e in events if abs(e.origin.time_ns - s.time_ns) < to_ns(0.05)), None) for s in sources]


def brune_errors(count, mine=CALIBRATED, seed=0, **recording):
    """Of Mw -2 to 1 and 0.1 to 3 MPa: the errors in Mw, and those of the corners that lie in band, as ratios.

    What is not measured has an infinite error. In band is below a sixth of the sampling rate.
    """
    rng = np.random.default_rng(seed)
    sources = [
        mine.brune(source, magnitude, 10 ** rng.uniform(5, 6.5))
        for source, magnitude in zip(sources_apart(count, 1.2, seed), np.linspace(-2, 1, count), strict=True)
    ]
    sizes = [event and event.size for event in sized(sources, mine, seed=seed, **recording)]
    pairs = list(zip(sources, sizes, strict=True))
    magnitudes = [size.mw - s.magnitude if size and size.mw is not None else math.inf for s, size in pairs]
    corners = [
        ((size and size.corner_hz) or math.inf) / s.frequency_hz - 1 for s, size in pairs if s.frequency_hz < 1000
    ]
    return np.abs(magnitudes), np.abs(corners)


def b_value_trials(trials, count, b, rounded=False):
    """The mean estimate, and the share of 95% intervals that hold the truth. Detection fades in around -1.5."""
    rng, fits = np.random.default_rng(0), []
    for _ in range(trials):
        magnitudes = rng.exponential(1 / b / math.log(10), 12 * count) - 2.2
        magnitudes = magnitudes[magnitudes > rng.normal(-1.5, 0.15, len(magnitudes))][:count]
        fits.append(fit_gutenberg_richter(magnitudes.round(1) if rounded else magnitudes))
    return np.mean([fit.b for fit in fits]), np.mean([abs(fit.b - b) <= 1.96 * fit.error for fit in fits])


def aftershocks_h(rng, k, c_h, p, span_h, background_per_h=0.0):
    low, high = c_h ** (1 - p), (span_h + c_h) ** (1 - p)
    times_h = rng.uniform(*sorted((low, high)), rng.poisson(k * (high - low) / (1 - p))) ** (1 / (1 - p)) - c_h
    return np.sort([*times_h, *rng.uniform(0, span_h, rng.poisson(background_per_h * span_h))])


def omori_trials(trials, k, c_h, p, span_h, background_per_h):
    """For each parameter, the median estimate over the truth, and the share of 95% intervals that hold the truth."""
    rng = np.random.default_rng(0)
    sequences = (aftershocks_h(rng, k, c_h, p, span_h, background_per_h) for _ in range(trials))
    fits = [fit_omori(times_h, span_h, background_per_h) for times_h in sequences]
    truths = {"k": k, "c_h": c_h, "p": p, "back_h": (k / background_per_h) ** (1 / p) - c_h}
    found = {name: np.array([getattr(fit, name) for fit in fits]) / truth for name, truth in truths.items()}
    return {name: (np.median(v[:, 0]), np.mean((v[:, 1] <= 1) & (v[:, 2] >= 1))) for name, v in found.items()}


def triggers(source, magnitude, rng, p_share=0.95, s_share=0.5, mine=MINE):
    """With peak velocities that fall with distance, and scatter by a factor of 1.4."""
    picks = mine.picks(source, rng, p_share=p_share, s_share=s_share)
    distances_m = (math.dist(source.position, MINE.sensors[pick.sensor]) for pick in picks)
    amplitudes = (10 ** (0.91 * magnitude + 0.45 + rng.normal(0, 0.15)) / r**1.58 for r in distances_m)
    return [pick._replace(amplitude=amplitude) for pick, amplitude in zip(picks, amplitudes, strict=True)]


@dataclass
class Day:
    """What happened, as (kind, time), and the inputs that it gave."""

    rng: np.random.Generator
    truth: list
    inputs: list
    mine: Mine = MINE

    @classmethod
    def quiet(cls, hours, events_per_h, seed, mine=MINE):
        """Small events anywhere, and a stray trigger on each sensor every ten minutes."""
        day = cls(np.random.default_rng(seed), [], [], mine)
        for at_h in day.rng.uniform(0, hours, day.rng.poisson(events_per_h * hours)):
            day.rock(at_h, MINE.source(0, day.rng).position)
        for sensor in MINE.sensors:
            day.inputs += [Pick(sensor, "P", _ns(at_h)) for at_h in day.rng.uniform(0, hours, 6 * hours)]
        day.inputs += [
            Reading("sump", _ns(at_h), {"inflow_m3_h": day.rng.normal(40, 2)}) for at_h in np.arange(0, hours, 1 / 12)
        ]
        return day

    def rock(self, at_h, place, magnitude=None, scatter_m=0):
        if magnitude is None:
            magnitude = min(self.rng.exponential(0.43) - 2, -0.3)
        source = Source(_ns(at_h), tuple(self.rng.normal(place, scatter_m)))
        self.truth.append(("rock", source.time_ns))
        self.inputs += triggers(source, magnitude, self.rng, mine=self.mine)

    def blast(self, at_h, place, delay_s, magnitude, shots=10):
        for shot in range(shots):
            at_ns = _ns(at_h) + to_ns(delay_s * (shot + self.rng.normal(0, 0.03)))
            self.truth.append(("blast", at_ns))
            self.inputs += triggers(
                Source(at_ns, tuple(self.rng.normal(place, 2))), magnitude, self.rng, s_share=0, mine=self.mine
            )

    def transient(self, at_h):
        hit = [sensor for sensor in MINE.sensors if self.rng.random() < 0.9]
        self.truth.append(("noise", _ns(at_h)))
        self.inputs += [Pick(s, "P", _ns(at_h) + to_ns(self.rng.normal(0, 2e-4)), amplitude=0.05) for s in hit]

    def batches(self, step_s=1.0):
        return in_steps(sorted(self.inputs, key=lambda item: item.time_ns), to_ns(step_s))

    def labels(self, results):
        """Counts of (truth, label). What was not found has the label None, and what was made up the truth None."""
        events, counts = finals(results), Counter()
        for kind, time_ns in self.truth:
            nearest = min(events, key=lambda event: abs(event.origin.time_ns - time_ns))
            found = abs(nearest.origin.time_ns - time_ns) < to_ns(0.1 if kind == "noise" else 0.012)
            counts[kind, nearest.kind if found else None] += 1
            events = [event for event in events if event is not nearest or not found]
        return counts + Counter((None, event.kind) for event in events)


def _ns(at_h):
    return MIDNIGHT + round(at_h * HOUR)


def shift(seed, mine=MINE):
    """Eight hours with four causes for an alert: two large events, one of them in the blasting time, and a swarm
    in the pillar, which brings more water."""
    day = Day.quiet(8, 25, seed, mine)
    for at_h, face, delay_s in ((2.1, "east", 0.025), (2.25, "west", 0.5)):
        day.blast(at_h, FACES[face], delay_s, 0.4)
        for after_h in aftershocks_h(day.rng, 8, 0.02, 1.1, 5.5):
            day.rock(at_h + 0.003 + after_h, FACES[face], scatter_m=20)
    for at_h in (0.7, 1.4, 3.6, 7.5):
        day.blast(at_h, MINE.source(0, day.rng).position, day.rng.choice([0.025, 0.05, 0.1, 0.2]), -0.6)
    day.rock(2.12, FACES["east"], 1.7, 10)
    day.rock(5, (150, 150, -600), 0.8)
    for at_h in day.rng.uniform(6, 6.5, 40):
        day.rock(at_h, PILLAR, scatter_m=30)
    day.inputs = [
        replace(item, values={"inflow_m3_h": 70}) if isinstance(item, Reading) and item.time_ns > _ns(6.2) else item
        for item in day.inputs
    ]
    for at_h in day.rng.uniform(0, 8, 40):
        day.transient(at_h)
    return day
