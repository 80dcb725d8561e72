"""The checks and the alerts on two real records: a river with its technicians' labels, and a treatment works.

The last third of each record was kept aside while the thresholds were chosen.
"""

from bisect import bisect_left
from collections import Counter
from contextlib import closing
from itertools import groupby
from typing import NamedTuple

import numpy as np

from minewatch import load_site
from minewatch.offline.replay.serial import Replay
from minewatch.records import Alert, Plan, Reading
from minewatch.records.times import DAY
from tests.support.servers import ROOT
from tests.support.sites import read_csv

PARAMETERS = ("temp", "cond", "ph", "do", "turb", "stage")
# A probe that is put back in the water takes a reading or two to settle, and so does a label.
_BESIDE = 2


class Record(NamedTuple):
    readings: list
    alerts: list
    plans: list

    @property
    def days(self):
        return (self.readings[-1].time_ns - self.readings[0].time_ns) / DAY

    def place(self, alert):
        """Of the reading that it came with."""
        return bisect_left(self.readings, alert.time_ns, key=lambda reading: reading.time_ns)


def replayed(site_name, folder):
    with closing(Replay(load_site(ROOT / f"config/{site_name}.yaml"), [folder])) as replay:
        results = [result for results in replay.steps() for result in results]
    return Record(*([result for result in results if isinstance(result, kind)] for kind in (Reading, Alert, Plan)))


def river(data):
    """The record, and for each parameter its labels."""
    rows = read_csv(data / "river_quality/MainStreet2019.csv")
    labels = {name: np.array([row[f"{name}_qual"] != "NULL" for row in rows]) for name in PARAMETERS}
    return replayed("river", data / "river_quality"), labels


def works(data):
    return replayed("treatment-works", data / "treated_water")


def runs(flags):
    """Where each run of true values starts and stops."""
    edges = np.flatnonzero(np.diff(np.asarray(flags, int), prepend=0, append=0))
    return list(zip(edges[::2], edges[1::2], strict=True))


def refused(record):
    return {name: np.array([name in reading.faults for reading in record.readings]) for name in PARAMETERS}


def score(flags, labels, part=slice(None)):
    """A period is a run of one parameter's labelled readings, and is found if any of them is flagged.

    A false alarm is a run of flagged readings that touches no label of that parameter.
    """
    counts = Counter()
    for name in PARAMETERS:
        own, labelled = flags[name][part], labels[name][part]
        counts.update("found" if own[start:stop].any() else "missed" for start, stop in runs(labelled))
        counts["false alarms"] += sum(not labelled[max(a - _BESIDE, 0) : b + _BESIDE].any() for a, b in runs(own))
        counts["good"] += int((~labelled).sum())
        counts["good refused"] += int((own & ~labelled).sum())
    return counts


def messages_outside(record, labels, part=slice(None)):
    """The alerts that were raised or sent again, away from the labels of any parameter."""
    labelled = np.convolve(np.any(list(labels.values()), axis=0), np.ones(2 * _BESIDE + 1), "same") > 0
    places = range(len(labelled))[part]
    return [a for a in record.alerts if a.state == "raised" and (at := record.place(a)) in places and not labelled[at]]


def alerted(record):
    """For each reading, whether an alert on the probes or the water stood. It is the same for every parameter."""
    stood = np.zeros(len(record.readings), bool)
    own = sorted((a for a in record.alerts if a.kind != "water_drift"), key=lambda alert: alert.id)
    for _, changes in groupby(own, lambda alert: alert.id):
        first, *_, last = *(changes := list(changes))[:1], changes[-1]
        stood[record.place(first) : record.place(last) if last.state == "cleared" else None] = True
    return dict.fromkeys(PARAMETERS, stood)
