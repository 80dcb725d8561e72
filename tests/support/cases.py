"""The accuracy cases, which tests hold to their targets and the benchmarks print."""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

import minewatch
from minewatch.adapters.files.tables import read_sensors
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.recorder import Recorder
from minewatch.simulator.score import score
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.network import Network
from tests.support.sites import T0, feed, final_origins, make_site, place, read_csv, recorded, seconds, sources_apart

CUBE = Mine({f"G{i}": corner for i, corner in enumerate(product((0, 800), repeat=3))}, ((-600, 1400),) * 3, 5600)
UNKNOWN_VELOCITY = {"velocity": {"vp": [4000, 7000]}}


def locator_for(mine, **changes):
    settings = mine.settings(**changes)
    locator = Locator(Network(settings), settings.location)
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


def real_site(folder, volume, velocity):
    """Only what a user must give: sensors, a volume and a velocity."""
    sensors = read_sensors(folder / "sensors.csv")
    return make_site({"sensors": sensors, "volume": dict(zip("xyz", volume, strict=True)), "velocity": velocity})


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
