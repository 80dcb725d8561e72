"""Cases of network design whose answers are known."""

import json
import math
from itertools import product

import numpy as np
from typer.testing import CliRunner

from minewatch.cli.app import app
from minewatch.cli.progress import stages_on
from minewatch.offline.network_design.assessment import Assessment
from minewatch.offline.network_design.assumptions import assumed_errors_of, positions_of, scattered_sources
from minewatch.offline.network_design.sensor_placement import Request, named, place_in_rock
from minewatch.simulator.mine import Mine
from minewatch.solvers.network_design.assessment.confidence_distances import confidence_of
from minewatch.solvers.traveltime.sensor_network import Network
from tests.support.shifts import CALIBRATED, sized
from tests.support.sites import place, sources_apart, write_site

# The corners and the faces' centres of a box.
AROUND = [*product((0, 800), (0, 600), (-900, -500)), (400, 300, -500), (400, 300, -900), (0, 300, -700)]
SURROUNDED = Mine({f"G{i}": corner for i, corner in enumerate(AROUND)}, ((0, 800), (0, 600), (-900, -500)))
SPEEDS = SURROUNDED.vp_m_s, SURROUNDED.vs_m_s
RADIUS_M = 1000.0


def command(*arguments):
    """Standard output. In this process and on one core, which spares the start of another."""
    done = CliRunner().invoke(app, [*map(str, arguments), "--jobs", "1"], catch_exceptions=False)
    assert done.exit_code == 0, done.stderr
    return done.stdout


def command_json(*arguments):
    return json.loads(command(*arguments, "--json"))


def write_places(path, places):
    places = np.atleast_2d(places)
    np.savetxt(path, places, "%.4f", ",", header=",".join("xyz"[: places.shape[1]]), comments="")
    return path


def write_bed(path, depth_m, x, y):
    np.savez(path, depth=np.broadcast_to(depth_m, (len(y), len(x))), x=x, y=y)
    return path


def places_of(result):
    return np.array([place(sensor) for sensor in result["sensors"]]).reshape(-1, 3)


def linear_distances(sensors, sources, pick_error_s, velocity_error, speeds, draws):
    """The 68% and 95% distances, in 3D and then in depth, of errors put through linearised least squares."""
    rng, rays = np.random.default_rng(0), np.asarray(sources, float)[:, None] - sensors
    lengths = np.linalg.norm(rays, axis=2, keepdims=True)
    slopes = np.concatenate([rays / lengths / speed for speed in speeds], axis=1)
    design = np.concatenate([slopes, np.ones_like(slopes[..., :1])], axis=2)
    stretched = lengths * rng.normal(0, velocity_error, (len(sensors), draws))
    errors_s = np.concatenate([stretched / speed for speed in speeds], axis=1)
    errors_s += rng.normal(0, pick_error_s, errors_s.shape[1:])
    offsets = (np.linalg.solve(design.swapaxes(1, 2) @ design, design.swapaxes(1, 2)) @ errors_s)[:, :3]
    both = np.linalg.norm(offsets, axis=1).ravel(), np.abs(offsets[:, 2]).ravel()
    return np.percentile(both, [68, 95], axis=1).T.ravel()


def against_linear_theory(folder, phases, count):
    """Each of the four distances, as a share above the theory's."""
    source = 430.0, 280.0, -690.0
    site, table = write_site(folder, SURROUNDED.section()), write_places(folder / "one.csv", source)
    errors = "--phases", ",".join(phases), "--pick-error-ms", 1, "--velocity-error", 0
    found = command_json("assess", "-c", site, "--sources", table, "--count", count, *errors)
    names = "distance_68_m", "distance_95_m", "depth_68_m", "depth_95_m"
    theory = linear_distances(AROUND, [source], 0.001, 0, SPEEDS[: len(phases)], 200_000)
    return np.array([found[name] for name in names]) / theory - 1


def semicircle(count):
    angles = np.linspace(0, math.pi, count)
    return RADIUS_M * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(count)])


def over_optimum(sensors, sources=20_001):
    """By how much the worst distance from so many sources on the arc exceeds R sin(pi / 2L)."""
    worst_m = np.linalg.norm(semicircle(sources)[:, None] - sensors, axis=2).min(axis=1).max()
    return worst_m / (RADIUS_M * math.sin(math.pi / (2 * len(sensors)))) - 1


def semicircle_in_rock(folder, count, seed=0):
    """For one sensor and up to so many."""
    volume = {"x": [-1500, 1500], "y": [-500, 1500], "z": [-200, 200]}
    site, table = write_site(folder, {"volume": volume}), write_places(folder / "arc.csv", semicircle(721))
    found = command_json("place", "-c", site, "--sources", table, "--count", count, "--fresh", "--seed", seed)
    return [over_optimum(places_of(row)) for row in found["benefit"]]


def semicircle_in_water(folder, count, cell_m, sources, slope=0.0):
    """The result. The bed is 50 m deep at x = 0, and deepens eastwards by `slope`."""
    x, y = np.arange(-1400, 1401, cell_m), np.arange(-400, 1401, cell_m)
    bed, table = write_bed(folder / "bed.npz", 50 + slope * x, x, y), folder / "arc.csv"
    write_places(table, semicircle(sources)[:, :2])
    return command_json("place", "--bed", bed, "--sources", table, "--count", count)


def placed_and_random(mine, count, jobs=1, finalists=100):
    """The 95% distance of so many located events: as installed, with four placed, and with 100 random fours.

    Of those, only the `finalists` that linear theory likes best are located.
    """
    settings, stages = mine.settings(), stages_on(jobs)
    survey, box = assumed_errors_of(settings), np.array(mine.volume).T[None]
    request = Request(scattered_sources(settings, 3000, 0), 4, positions_of(settings.sensors), box, np.empty((0, 3)))
    placed = place_in_rock(settings, request, survey, stages).layouts[-1].places
    sources = scattered_sources(settings, count, 1)

    def distance_m(places):
        grown = settings.model_copy(update={"sensors": (*settings.sensors, *named(places, ()))})
        return confidence_of(Assessment(grown, Network(grown), survey, stages_on(1)).locate(sources)).distance_95_m

    choices = scattered_sources(settings, 400, 2).reshape(100, 4, 3)
    errors = survey.pick_error_s, survey.velocity_error, SPEEDS
    choices = sorted(choices, key=lambda c: linear_distances([*request.installed, *c], sources[:200], *errors, 200)[1])
    before_m, placed_m, *random_m = stages("Locating")(distance_m, [np.empty((0, 3)), placed, *choices[:finalists]])
    return before_m, placed_m, random_m


def detected_share(above, count):
    """Of Brune sources this far above the detectable magnitude at their place: those found in their waveforms."""
    settings, sources = CALIBRATED.settings(), sources_apart(count, 0.6)
    # The recorder's noise is 20 counts.
    noise_m_s = 20 / CALIBRATED.instrument["sensitivity"]
    assessment = Assessment(settings, Network(settings), assumed_errors_of(settings), stages_on(1), noise_m_s=noise_m_s)
    least = assessment.detectable(np.array([source.position for source in sources]))
    events = sized([CALIBRATED.brune(source, mw + above) for source, mw in zip(sources, least, strict=True)])
    return np.mean([event is not None for event in events])
