import math
from datetime import datetime

import numpy as np
import pytest

from minewatch.pipeline.alerts.activity_rate import burst_in
from minewatch.pipeline.seismicity.event_history import History
from minewatch.pipeline.seismicity.zone_statistics import summarise
from minewatch.records import CatalogueEntry
from minewatch.records.times import HOUR, format_time
from minewatch.simulator.mine import Source
from minewatch.solvers.statistics.gutenberg_richter import energy_index, fit_gutenberg_richter
from minewatch.solvers.statistics.omori import fit_omori
from tests.support.engines import Bench
from tests.support.shifts import FACES, MIDNIGHT, PILLAR, aftershocks_h, b_value_trials, ground_site, omori_trials
from tests.support.sites import MINE


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(("count", "b"), [(300, 1.0), (1000, 0.8), (3000, 1.2)])
def test_b_value_is_recovered_from_an_incomplete_catalogue_with_an_honest_error(count, b, rounded):
    mean, covered = b_value_trials(400, count, b, rounded)
    assert mean == pytest.approx(b, abs=0.03)
    assert 0.9 <= covered <= 0.99


def test_completeness_is_where_detection_becomes_whole():
    magnitudes = np.random.default_rng(0).exponential(1 / math.log(10), 100_000) - 2.5
    fit = fit_gutenberg_richter(magnitudes[magnitudes > np.random.default_rng(1).normal(-1.5, 0.15, 100_000)])
    assert -1.4 <= fit.completeness <= -0.9


@pytest.mark.parametrize("magnitudes", [[], [0.5] * 100, np.linspace(-1, 1, 20)])
def test_too_few_or_equal_magnitudes_give_no_b_value(magnitudes):
    assert fit_gutenberg_richter(np.array(magnitudes)) is None


@pytest.mark.parametrize("law", [(20, 0.05, 1.1, 24, 1), (8, 0.02, 0.9, 6, 2)])
def test_omori_law_is_recovered_with_honest_intervals(law):
    for name, (ratio, covered) in omori_trials(250, *law).items():
        assert ratio == pytest.approx(1, abs=0.2 if name == "c_h" else 0.07)
        assert 0.9 <= covered <= 0.99


def test_steady_rate_is_no_decay():
    assert fit_omori(np.sort(np.random.default_rng(0).uniform(0, 10, 200)), 10, 20) is None


def test_energy_index_shows_the_latest_events_radiating_more():
    moments = 10 ** np.random.default_rng(0).uniform(6, 10, 500)
    energies = 1e-9 * moments**1.5 * np.repeat([1, 4], [480, 20])
    assert energy_index(moments, energies) == pytest.approx(4, rel=0.1)


def history_with_a_blast(hours_before):
    rng, history = np.random.default_rng(0), History(ground_site().seismic)
    history.begin(MIDNIGHT - hours_before * HOUR)
    times_h = [*rng.uniform(-hours_before, 0, 2 * hours_before), *aftershocks_h(rng, 30, 0.05, 1.1, 4, 2)]
    history.add(CatalogueEntry(MIDNIGHT + round(t * HOUR), FACES["east"], "rock", -1.0, 1e7, 100, 50) for t in times_h)
    history.add([CatalogueEntry(MIDNIGHT, FACES["east"], "blast")])
    return history


def test_advice_says_when_the_rate_should_be_back_and_that_it_is_advice():
    history = history_with_a_blast(100)
    east, west = (summarise(history, zone, MIDNIGHT + 4 * HOUR).figures for zone in ("east", "west"))
    low, high = (datetime.fromisoformat(east["decay"]["back_at"][end]).timestamp() * 1e9 for end in ("low", "high"))
    assert low < MIDNIGHT + (15 ** (1 / 1.1) - 0.05) * HOUR < high < MIDNIGHT + 30 * HOUR
    assert east["decay"]["background_per_h"] == pytest.approx(2, abs=0.01)
    assert "not a clearance to re-enter" in east["decay"]["advice"]
    assert east["apparent_volume_m3"] == 50 * east["events"]
    assert (west["events"], west["decay"], west["b_value"], west["apparent_volume_m3"]) == (0, None, None, None)


def test_no_time_is_advised_while_the_background_is_unknown():
    decay = summarise(history_with_a_blast(0), "east", MIDNIGHT + 4 * HOUR).figures["decay"]
    assert (decay["back_at"], decay["p"]["best"]) == (None, pytest.approx(1.1, abs=0.3))


def run_with_an_event_each_20_minutes(folder, start_h, stop_h, held_from_h=None):
    """Returns the whole mine's rate, and the count that its background expects in half an hour."""
    site, rng = ground_site(), np.random.default_rng(start_h)
    with Bench(site, folder, MIDNIGHT + start_h * HOUR) as run:
        for minute in range(60 * (held_from_h or start_h), 60 * stop_h + 1, 2):
            time_ns = MIDNIGHT + minute * HOUR // 60
            picks = MINE.picks(Source(time_ns, PILLAR), rng) if minute % 20 == 10 else []
            run.feed(picks, max(time_ns, MIDNIGHT + start_h * HOUR))
        history, rule = run.engine.pipeline.ground.history, site.seismic.rules.activity[0]
        return summarise(history, "all", time_ns).figures["rate_per_h"], burst_in(history, rule, time_ns).expected


@pytest.mark.parametrize("held_from_h", [None, 6], ids=["data lost", "data held at the broker"])
def test_time_for_which_the_service_was_down_does_not_change_the_background(tmp_path, held_from_h):
    run_with_an_event_each_20_minutes(tmp_path, 0, 6)
    assert run_with_an_event_each_20_minutes(tmp_path, 18, 20, held_from_h) == pytest.approx((3, 1.5), rel=0.15)
    assert run_with_an_event_each_20_minutes(tmp_path, 20, 21) == pytest.approx((3, 1.5), rel=0.15)


def test_straight_line_is_seldom_called_bent_and_a_tapered_one_always():
    rng = np.random.default_rng(0)
    straight = [rng.exponential(1 / math.log(10), 3000).round(2) for _ in range(100)]
    assert sum(fit_gutenberg_richter(magnitudes).bend is not None for magnitudes in straight) <= 3
    for magnitudes in straight[:10]:
        fit = fit_gutenberg_richter(np.minimum(magnitudes, np.log10(1 + rng.exponential(100, 3000)) / 1.5))
        assert fit.completeness <= 0.4
        assert fit.bend[1] > fit.b


def test_fall_that_is_no_power_law_is_no_fit():
    assert fit_omori(np.sort(np.random.default_rng(0).uniform(0, 1, 2000)), 10, None) is None


def test_smaller_event_takes_over_the_decay_only_once_the_larger_ones_is_over():
    rng, history = np.random.default_rng(0), History(ground_site().seismic)
    history.begin(MIDNIGHT - 100 * HOUR)
    times_h = [*rng.uniform(-100, 60, 320), *aftershocks_h(rng, 30, 0.05, 1.1, 60)]
    sized = [*((t, rng.exponential(0.2) - 1.5) for t in times_h), (0, 2.0), (2, 1.0), (50, 1.0)]
    history.add(CatalogueEntry(MIDNIGHT + round(t * HOUR), FACES["east"], "rock", m) for t, m in sized)
    starts = [summarise(history, "east", MIDNIGHT + at_h * HOUR).figures["decay"]["after"] for at_h in (4, 52)]
    assert starts == [format_time(MIDNIGHT), format_time(MIDNIGHT + 50 * HOUR)]
