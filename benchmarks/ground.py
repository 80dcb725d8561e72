"""Sizes, statistics and kinds against simulated truth."""

from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.figure import Figure
from benchmarks.parallel import figures_of, results_of
from tests.support import shifts
from tests.support.sites import REALISTIC, compile_seismic_kernels, feed

GEOPHONES = shifts.CALIBRATED.realistic()
ACCELEROMETERS = replace(GEOPHONES, instrument={"kind": "accelerometer", "sensitivity": 2e4})


def run():
    compile_seismic_kernels()
    yield from figures_of(
        [
            partial(sizes, "geophones", GEOPHONES, "ZNE"),
            partial(sizes, "vertical geophones", GEOPHONES, "Z"),
            partial(sizes, "accelerometers", ACCELEROMETERS, "ZNE"),
            b_values,
            partial(omori, 20, 0.05, 1.1, 24, 1),
            partial(omori, 8, 0.02, 0.9, 6, 2),
        ]
    )
    yield from kinds()
    alerts = results_of(partial(alerts_in_a_quiet_week, seed) for seed in range(1, 5))
    yield Figure("4 quiet weeks: alerts", sum(alerts), at_most=0)


def sizes(name, mine, components):
    magnitudes, corners = shifts.brune_errors(100, mine, seed=1, components=components)
    yield Figure(f"100 Brune sources of Mw -2 to 1, {name}: median error in Mw", np.median(magnitudes), at_most=0.1)
    yield Figure("  with no Mw", np.isinf(magnitudes).sum())
    yield Figure("  corners below 1 kHz: median error", 100 * np.median(corners), "%", at_most=20)
    yield Figure("    within 20%", 100 * np.mean(corners <= 0.2), "%")
    yield Figure("    not measured", 100 * np.mean(np.isinf(corners)), "%")
    yield Figure("    further out", 100 * np.mean(np.isfinite(corners) & (corners > 0.2)), "%")


def b_values():
    for count, b in ((300, 1.0), (1000, 0.8), (3000, 1.2)):
        mean, covered = shifts.b_value_trials(2000, count, b)
        name = f"b = {b} from {count} events (mean {mean:.3f}): 95% interval holds it"
        yield Figure(name, 100 * covered, "%", at_least=90, at_most=99)


def omori(*law):
    rng = np.random.default_rng(0)
    count = np.mean([len(shifts.aftershocks_h(rng, *law)) for _ in range(1000)])
    yield Figure(f"Omori {law}: events in a sequence", count)
    for parameter, (ratio, covered) in shifts.omori_trials(1000, *law).items():
        name = f"  {parameter} (median {ratio:.2f} of the truth): 95% interval holds it"
        yield Figure(name, 100 * covered, "%", at_least=90, at_most=99)


def kinds():
    labels, exact = Counter(), 0
    for labelled, raised in results_of(partial(labels_and_alerts, seed) for seed in range(10, 30)):
        labels += labelled
        exact += raised == {"large_event": 2, "activity": 1, "inrush": 1}
    for kind in ("rock", "blast", "noise"):
        count = sum(n for (truth, _), n in labels.items() if truth == kind)
        yield Figure(f"20 shifts: of {count} {kind}, labelled so", 100 * labels[kind, kind] / count, "%", at_least=95)
    yield Figure("  shots that gave no event of their own", labels["blast", None])
    yield Figure("  shots labelled rock", labels["blast", "rock"])
    yield Figure("  transients reported as rock", labels["noise", "rock"], at_most=0)
    yield Figure("  events that nothing caused", sum(n for (truth, _), n in labels.items() if truth is None))
    yield Figure("  shifts with one alert for each cause, and no other", exact, at_least=20)


def labels_and_alerts(seed):
    day = shifts.shift(seed, REALISTIC)
    results = feed(shifts.ground_site(), day.batches())
    return day.labels(results), Counter(kind for kind, _ in {(a.kind, a.id) for a in of_the_ground(results)})


def alerts_in_a_quiet_week(seed):
    return len(of_the_ground(feed(shifts.ground_site(), shifts.Day.quiet(168, 6, seed, REALISTIC).batches())))


def of_the_ground(results):
    """The velocity is 5% out, so the advice to calibrate is no false alarm."""
    return [alert for alert in shifts.alerts(results) if alert.kind != "calibration_due"]
