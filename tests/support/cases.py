"""The accuracy cases, which tests hold to their targets and the benchmarks print."""

import math
import time
import warnings
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

import minewatch
from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.files.tables.sensor_table import read_sensors
from minewatch.records import Pick, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Location, Picking
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.score import Score, score
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.picking.sensor_picker import SensorPicker
from tests.support import exact_times
from tests.support.servers import ROOT
from tests.support.sites import (
    MINE,
    NEAR,
    T0,
    feed,
    final_origins,
    in_steps,
    make_site,
    place,
    read_csv,
    recorded,
    seconds,
    sources_apart,
)

CUBE = Mine({f"G{i}": corner for i, corner in enumerate(product((0, 800), repeat=3))}, ((-600, 1400),) * 3, 5600)
UNKNOWN_VELOCITY = {"velocity": {"vp": [4000, 7000]}}


def locator_for(mine, **changes):
    settings = mine.settings(**changes)
    locator = Locator(load_network(settings), settings.location)
    return lambda picks: locator.locate([(pick, pick.phase) for pick in picks]).origin


def picks_from(mine, position, noise_s=0.0, seed=0, **shares):
    return mine.picks(Source(T0, tuple(position)), np.random.default_rng(seed), noise_s, **shares)


def simulated_mine(seed, components, hum_hz):
    """40 events on 16 sensors at 6 kHz, with S waves, hum, spikes and a dead channel."""
    mine = Mine.scattered(seed=seed)
    sources = sources_apart(40, gap_s=0.8, seed=seed, mine=mine)
    recorder = Recorder(mine, T0, components=components, hum_hz=hum_hz, dead=["S03.GPZ"], seed=seed)
    recorder.add(sources)
    return score(sources, final_origins(feed(make_site(mine.section()), recorded(recorder, 34))))


def realistic_mine(seed, components, velocity_error):
    """The same in real conditions, with the events a second and a half apart."""
    mine = Mine.scattered(seed=seed).realistic(velocity_error=velocity_error, seed=seed)
    sources = sources_apart(40, gap_s=1.5, seed=seed, mine=mine)
    recorder = Recorder(mine, T0, components=components, dead=["S03.GPZ"], seed=seed)
    recorder.add(sources)
    return score(sources, final_origins(feed(make_site(mine.section()), recorded(recorder, 62))), **NEAR)


def triggered_mine(seed, count=40):
    """In real conditions, with only two seconds kept around each event."""
    mine = Mine.scattered(seed=seed).realistic(seed=seed)
    sources, recorder = sources_apart(count, gap_s=20, seed=seed, mine=mine), Recorder(mine, T0, seed=seed)
    batches = ((source.time_ns + 2 * SECOND, recorder.record_triggered(source)) for source in sources)
    return score(sources, final_origins(feed(make_site(mine.section()), batches)), **NEAR)


def cube_events_at_the_minimum(objective):
    """Of 1000 with 0.5 ms of noise, how many fit as well as scipy does when started at the truth."""
    locate = locator_for(CUBE, location={"objective": objective}, **UNKNOWN_VELOCITY)
    reached = 0
    for seed, truth in enumerate(np.random.default_rng(0).uniform(-300, 1100, (1000, 3))):
        picks = picks_from(CUBE, truth, 0.0005, seed)
        sensors = np.array([CUBE.sensors[pick.sensor] for pick in picks])
        times_ms = np.array([(pick.time_ns - T0) / 1e6 for pick in picks])

        def residuals_ms(guess, sensors=sensors, times_ms=times_ms):
            residuals = times_ms - 1000 * np.linalg.norm(sensors - guess[:3], axis=1) / guess[3]
            return residuals - residuals.mean()

        best = least_squares(residuals_ms, [*truth, 5600], bounds=([-600] * 3 + [4000], [1400] * 3 + [7000]))
        found = sum((1000 * arrival.residual_s) ** 2 for arrival in locate(picks).arrivals)
        reached += found <= 2 * best.cost * 1.001 + 1e-9
    return reached


def real_site(folder, volume, velocity, **settings):
    """Only what a user must give: sensors, a volume and a velocity."""
    sensors = read_sensors(folder / "sensors.csv")
    section = {"sensors": sensors, "volume": dict(zip("xyz", volume, strict=True)), "velocity": velocity}
    return make_site(section | settings)


@dataclass
class CoalMine:
    """`found` holds the events within 0.5 s of each reference."""

    found: dict
    off_in_plan_m: dict
    picks_within_6_ms: float


def coal_mine(data, vp):
    folder = data / "coal_mine"
    site = real_site(folder, [(-600, 600), (-600, 900), (0, 640)], {"vp": vp})
    events = list(minewatch.replay(site, sorted(folder.glob("*.mseed"))))
    found, off_m = {}, {}
    for reference in read_csv(folder / "events.csv"):
        name = reference["event"]
        found[name] = [e for e in events if abs(seconds(e["time"]) - seconds(reference["time"])) < 0.5]
        off_m[name] = min((math.dist(place(e)[:2], place(reference)[:2]) for e in found[name]), default=math.inf)
    ours = [(p["sensor"], seconds(p["time"])) for event in events for p in event["picks"] if p["phase"] == "P"]
    manual = [row for row in read_csv(folder / "picks.csv") if (row["mode"], row["phase"]) == ("manual", "P")]
    close = [any(s == row["sensor"] and abs(t - seconds(row["time"])) <= 0.006 for s, t in ours) for row in manual]
    return CoalMine(found, off_m, np.mean(close))


def wrong_picks(noise_s, count=1000, wrong=2, mine=MINE, **changes):
    """16 P picks, of which some are 10 to 60 ms wrong. Errors in metres, and the share that the ellipsoids hold."""
    rng, locate, errors_m, held = np.random.default_rng(0), locator_for(mine, **changes), [], []
    for _ in range(count):
        source = mine.source(T0, rng)
        picks = mine.picks(source, rng, noise_s)
        for i in rng.choice(len(picks), wrong, replace=False):
            picks[i] = picks[i]._replace(
                time_ns=picks[i].time_ns + to_ns(rng.choice([-1, 1]) * rng.uniform(0.01, 0.06))
            )
        origin = locate(picks)
        errors_m.append(math.dist(origin.position, source.position))
        held.append(inside_ellipsoid(origin, source.position))
    return errors_m, np.mean(held)


def first_breaks(data):
    """The share of the analyst's picks with one of ours within 2 ms, and our picks a trace."""
    import obspy

    folder, close, count = data / "first_breaks", [], 0
    with warnings.catch_warnings(action="ignore"):
        shots = {path.name: obspy.read(path) for path in folder.glob("*.seg2")}
    for row in read_csv(folder / "picks.csv"):
        trace, picker = shots[row["file"]][int(row["channel"]) - 1], SensorPicker("", Picking(), 0)
        rate = trace.stats.sampling_rate
        picker.extend(Waveform("", "Z", T0, rate, trace.data.astype(float)), 0)
        picks = picker.picks(0, last=True)
        close.append(any(abs((pick.time_ns - T0) / 1e9 - float(row["sample"]) / rate) <= 0.002 for pick in picks))
        count += len(picks)
    return np.mean(close), count / len(close)


def inside_ellipsoid(origin, truth):
    error = np.subtract(origin.position, truth)
    return error @ np.linalg.solve(origin.covariance_m2, error) <= 7.815


def burst(seed, duration_s=60, **changes):
    """Five events a second, with 85% of P and 60% of S picks, and 30% false picks added."""
    mine = Mine.scattered(seed=seed)
    sources, picks = mine.burst(T0, duration_s, 5, seed)
    return score(sources, final_origins(feed(make_site(mine.section() | changes), in_steps(picks))))


class Groningen:
    """The shipped site, with times that the project's code did not compute."""

    def __init__(self):
        self.settings = minewatch.load_site(ROOT / "config/groningen-like.yaml").seismic
        self.network = load_network(self.settings)
        layers = self.settings.velocity.layers
        self.layers = {"P": [(la.elevation, la.vp) for la in layers], "S": [(la.elevation, la.vs) for la in layers]}

    def sources(self, count):
        return np.random.default_rng(0).uniform((-2500, -2500, -3200), (2500, 2500, -2200), (count, 3))

    def observe(self, source):
        """Times in seconds by (sensor, phase), and back-azimuths in degrees by sensor."""
        sensors = self.settings.sensors
        times = [[exact_times.first(self.layers[phase], source, s.position) for phase in "PS"] for s in sensors]
        return np.array(times), np.degrees([math.atan2(source[0] - s.x, source[1] - s.y) for s in sensors])

    def table_error_s(self, count):
        """The greatest, of first arrivals, direct waves and head waves."""
        worst = 0
        for source in self.sources(count):
            tabled = self.network.travel_times(source - self.network.origin)
            for sensor, phase in product(self.settings.sensors, "PS"):
                direct, head = (
                    f(self.layers[phase], source, sensor.position) for f in (exact_times.direct, exact_times.head)
                )
                for wave, exact in (("", min(direct, head)), ("g", direct), ("n", head if head < math.inf else direct)):
                    worst = max(worst, abs(tabled[self.network.path(sensor.id, phase + wave)] - exact))
        return worst

    def fit_as_well_as_the_truth(self, count, **location):
        """The share of sources, given P, S and back-azimuths with errors of 2 ms and 5°, and the misses in metres."""
        rng, locator = np.random.default_rng(1), Locator(self.network, Location(**location))
        as_well, errors_m = [], []
        for source in self.sources(count):
            times, azimuths = self.observe(source)
            times, azimuths = times + rng.normal(0, 0.002, times.shape), azimuths + rng.normal(0, 5, len(azimuths))
            picks = [
                (Pick(sensor.id, phase, T0 + to_ns(times[i, j]), None, azimuths[i] if phase == "P" else None), phase)
                for i, sensor in enumerate(self.settings.sensors)
                for j, phase in enumerate("PS")
            ]

            def chi2(point, times=times, azimuths=azimuths):
                predicted, directions = self.observe(point)
                turns = (azimuths - directions + 180) % 360 - 180
                return times.size * np.var(times - predicted) / 0.002**2 + np.sum(turns**2) / 5**2

            found = locator.locate(picks).origin.position
            as_well.append(chi2(found) <= chi2(source))
            errors_m.append(math.dist(found, source))
        return np.mean(as_well), errors_m


def oyu_tolgoi(data):
    """Metres from each of the mine's own locations."""
    folder = data / "oyu_tolgoi"
    profile = [{"z": row["z_m"], "vp": row["vp"], "vs": row["vs"]} for row in read_csv(folder / "velocity_1d.csv")]
    site = real_site(folder, [(650_200, 652_000), (4_766_200, 4_768_200), (-600, 1200)], {"profile": profile})
    found = {event["id"]: place(event) for event in minewatch.locate(site, folder / "picks.csv")}
    return [math.dist(found[row["event"]], place(row)) for row in read_csv(folder / "events.csv")]


def surveyed_shots(data):
    """Horizontal errors in metres. The volume is the sensors' extent, and the speed that of the day's air."""
    errors_m = []
    for folder in sorted((data / "surveyed_shots").glob("FP*")):
        shots = read_csv(folder / "events.csv")
        sensors = np.array([sensor.position for sensor in read_sensors(folder / "sensors.csv")])
        volume = np.column_stack([sensors.min(axis=0) - 30, sensors.max(axis=0) + 30]).tolist()
        vp = 331.3 * math.sqrt(1 + np.mean([float(shot["temp_c"]) for shot in shots]) / 273.15)
        found = {
            e["id"]: place(e) for e in minewatch.locate(real_site(folder, volume, {"vp": vp}), folder / "picks.csv")
        }
        errors_m += [math.dist(found[shot["event"]][:2], place(shot)[:2]) for shot in shots]
    return errors_m


def icequakes(data):
    """Metres from each reference, to the event within 0.3 s of it."""
    folder = data / "icequakes"
    site = real_site(folder, [(-1300, 1300), (-1300, 1400), (0, 1300)], {"vp": 3630, "vs": 1833})
    events = list(minewatch.replay(site, folder / "waveforms"))
    return [
        min(
            (math.dist(place(e), place(row)) for e in events if abs(seconds(e["time"]) - seconds(row["time"])) < 0.3),
            default=math.inf,
        )
        for row in read_csv(folder / "events.csv")
    ]


@dataclass
class Aftermath:
    charges: Score
    rock: Score
    swarm: Score
    largest: Score
    precision: float
    cpu_s: float


def record_blast_and_swarm(duration_s, events_per_s, components, mine):
    """Ten charges 25 ms apart, a rock event 300 m away, a swarm, and the batches of their waveforms."""
    rng = np.random.default_rng(0)
    charges = [Source(T0 + to_ns(1 + 0.025 * i), (300 + i, 400, -700), 2000, 300) for i in range(10)]
    rock = Source(T0 + to_ns(1.6), (600, 400, -700), 500)
    times_s = np.sort(rng.uniform(2, 2 + duration_s, events_per_s * duration_s))
    swarm = [mine.source(T0 + to_ns(at_s), rng) for at_s in times_s]
    recorder, batches = Recorder(mine, T0, components=components), []
    for second in range(duration_s + 3):
        recorder.add(source for source in (*charges, rock, *swarm) if (source.time_ns - T0) // SECOND == second)
        batches += recorded(recorder, 1, 1)
    return charges, rock, swarm, batches


def largest_tenth(sources):
    return sorted(sources, key=lambda source: -source.strength)[: len(sources) // 10]


def blast_and_swarm(duration_s=60, events_per_s=20, components="Z", mine=MINE):
    return aftermath(*record_blast_and_swarm(duration_s, events_per_s, components, mine), mine)


def aftermath(charges, rock, swarm, batches, mine):
    started = time.process_time()
    found = final_origins(feed(make_site(), batches))
    cpu_s = time.process_time() - started
    sources, largest = [*charges, rock, *swarm], largest_tenth(swarm)
    near = NEAR if mine.conditions.velocity_error else {}
    close = score(charges, found, *(near.values() or (15, 0.005))), score([rock], found, *(near.values() or [10]))
    swarm_scores = (score(some, found, **near) for some in (swarm, largest))
    return Aftermath(*close, *swarm_scores, score(sources, found, **near).precision, cpu_s)
