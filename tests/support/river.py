"""The reading checks against the Logan River Observatory's technicians' labels."""

from collections import Counter
from contextlib import closing
from itertools import groupby

from minewatch import load_site
from minewatch.offline.replay.serial import Replay
from minewatch.records import Reading
from tests.support.servers import ROOT
from tests.support.sites import read_csv

PARAMETERS = ("temp", "cond", "ph", "do", "turb", "stage")


def score(data):
    """Counts by parameter. An episode is a run of labelled readings. `void` are those the technicians replaced."""
    path = data / "river_quality/MainStreet2019.csv"
    with closing(Replay(load_site(ROOT / "config/river.yaml"), [path.parent])) as replay:
        readings = [result for results in replay.steps() for result in results if isinstance(result, Reading)]
    rows, scores = read_csv(path), {}
    for name in PARAMETERS:
        counts = scores[name] = Counter()
        judged = [(row[f"{name}_qual"], reading.faults.get(name)) for row, reading in zip(rows, readings, strict=True)]
        for labelled, run in groupby(judged, lambda pair: pair[0] != "NULL"):
            run = list(run)
            counts["episodes"] += labelled
            counts["episodes found"] += labelled and any(fault for _, fault in run)
            for label, fault in run:
                kinds = ["labelled", *["void"] * (label in ("1", "2"))] if labelled else ["good"]
                counts.update(kinds + [f"{kind} refused" for kind in kinds if fault])
                if fault and not labelled:
                    counts[f"false {fault.check}"] += 1
    return scores
