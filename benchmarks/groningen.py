"""Every objective against every minimiser on the Groningen-like site, without head waves and with them."""

import numpy as np

from benchmarks.figure import Figure
from minewatch import load_site
from minewatch.adapters.files.seismic_model import load_network
from minewatch.adapters.files.tables.points_and_tunnels import read_places
from minewatch.cli.progress import stages_on
from minewatch.offline.network_design.assessment import Assessment
from minewatch.offline.network_design.assumptions import assumed_errors_of, repeated
from minewatch.solvers.network_design.assessment.confidence_distances import confidence_of
from tests.support.servers import ROOT

COMPARED = 100


def run():
    site = load_site(ROOT / "config/groningen-like.yaml")
    settings, listed = site.seismic, read_places(ROOT / "config/groningen-like-sources.csv", site.tables)
    network = load_network(settings)
    for phases in ("Pg,Sg", "Pg,Sg,Pn,Sn"):
        assessment = Assessment(settings, network, assumed_errors_of(settings, phases, 2, 0, 0, 5), stages_on(None))
        yield from by_place(phases, assessment, repeated(listed, 2000, 0))
        yield from by_method(assessment, repeated(listed, COMPARED, 0))


def by_place(phases, assessment, sources):
    trials = assessment.locate(sources)
    parts = {"all": confidence_of(trials), **dict(assessment.zones(sources, trials))}
    parts["between the wells"] = confidence_of(trials.of(~sources[:, :2].any(axis=1)))
    for name, found in parts.items():
        yield Figure(f"{phases}, default method, {name}: {distances(found)}, events", found.sources)


def by_method(assessment, sources):
    for objective, minimiser, trials, time_s in assessment.compare(sources):
        yield Figure(f"  {objective}, {minimiser}: {distances(confidence_of(trials))}", 1000 * time_s, "ms")
        if objective == "least-squares" and minimiser in ("directed-grid", "octree"):
            high = sources[:, 2] >= -2765
            for name, which in (("in and above the cap rock", high), ("below it", ~high)):
                yield Figure(f"    {name}: over 300 m out", 100 * np.mean(trials.distances_m[which] > 300), "%")


def distances(found):
    return f"{found.distance_68_m:.0f}/{found.distance_95_m:.0f} m, depth {found.depth_68_m:.0f}/{found.depth_95_m:.0f}"
