"""The associator while it knows how far its sensors have been picked, and the packing of its templates."""

import numpy as np
import pytest

from minewatch.records import Pick
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.score import score
from minewatch.solvers.association.associator import Associator
from minewatch.solvers.association.packed_moveouts import pack
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.traveltime.sensor_network import Network
from tests.support.sites import MINE, T0, final_origins, sources_apart

pytestmark = pytest.mark.usefixtures("compiled")
DURATION_S = 8


def associator():
    settings = MINE.settings()
    network = Network(settings)
    return Associator(network, Locator(network, settings.location), settings.association)


def events_in_noise():
    rng, names = np.random.default_rng(0), list(MINE.sensors)
    sources = sources_apart(8, 0.45, start_ns=T0 + 3 * SECOND)
    picks = [Pick(names[i % len(names)], "P", T0 + to_ns(t)) for i, t in enumerate(rng.uniform(0, DURATION_S, 600))]
    picks += [pick for source in sources for pick in MINE.picks(source, rng, p_share=0.85, s_share=0.6)]
    return sources, sorted(picks, key=Pick.order)


def streamed(picks, step_s, stalled_at_ns=T0 + 100 * SECOND):
    """Each revision, with the time at which it came. The stream is never declared to have ended."""
    subject, step_ns = associator(), to_ns(step_s)
    for now_ns in range(T0 + step_ns, T0 + (DURATION_S + 5) * SECOND, step_ns):
        batch, picked_to_ns = [p for p in picks if now_ns - step_ns <= p.time_ns < now_ns], min(now_ns, stalled_at_ns)
        for event in subject.add(batch, now_ns, picked_to_ns) + subject.finalise(now_ns, picked_to_ns):
            yield now_ns, event


@pytest.mark.parametrize("stalled_at_s", [100, 2])
@pytest.mark.parametrize("step_s", [0.05, 0.2, 1])
def test_final_events_of_a_stream_are_those_of_one_batch_even_if_a_sensor_stalls(step_s, stalled_at_s):
    (sources, picks), whole = events_in_noise(), associator()
    whole.add(picks, T0, last=True)
    found = final_origins([event for _, event in streamed(picks, step_s, T0 + stalled_at_s * SECOND)])
    assert score(sources, found)[:2] == (1, 1)
    assert found == final_origins(whole.finalise(T0, last=True))


def test_event_that_stands_out_is_published_before_its_window_is_complete():
    sources, picks = events_in_noise()
    revisions = list(streamed(picks, 0.05))
    for source in sources:
        first_ns = min(at_ns for at_ns, event in revisions if abs(event.origin.time_ns - source.time_ns) < to_ns(0.05))
        assert first_ns - source.time_ns < to_ns(0.25)


def test_packed_templates_keep_their_lags_and_their_sharpness():
    rng = np.random.default_rng(0)
    lags_s = rng.uniform(-1, 1, (3, 64)) * [[0], [0.01], [100]]
    sharpness = 10 ** rng.uniform(-1, 5, lags_s.shape)
    packed, unit_s = pack(lags_s, sharpness)
    assert packed / unit_s[:, None] == pytest.approx(sharpness, rel=0.004)
    misses_s = (packed.view(np.int32) << 16) * unit_s[:, None] - lags_s
    assert (abs(misses_s).max(axis=1) <= 2e-5 * abs(lags_s).max(axis=1)).all()
