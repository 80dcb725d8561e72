import math

import numpy as np
import pytest

from minewatch.records import Alert, Event, Pick, Refusal
from minewatch.records.times import SECOND, to_ns
from minewatch.simulator.mine import Mine, Source
from minewatch.simulator.score import score
from tests.support import cases
from tests.support.sites import MINE, T0, feed, final_origins, in_steps, make_site, pipeline_of, sources_apart

SITE = make_site(water=None)
SOURCE = Source(T0 + SECOND // 2, (300, 400, -700))


def picks_of(source=SOURCE, **options):
    return MINE.picks(source, np.random.default_rng(0), **options)


def events_of(results):
    return [result for result in results if isinstance(result, Event)]


def test_event_is_published_at_the_fifth_pick_and_revised_under_one_id():
    pipeline, picks, events = pipeline_of(SITE), picks_of(), []
    for count, pick in enumerate(picks, start=1):
        pipeline.take(pick, pick.time_ns)
        events += events_of(pipeline.advance(pick.time_ns))
        assert len(events) == max(count - 4, 0)
    assert events_of(pipeline.advance(picks[-1].time_ns + to_ns(2.9))) == []
    events += events_of(pipeline.advance(picks[-1].time_ns + to_ns(3.1)))
    assert len({event.id for event in events}) == 1
    assert [(event.revision, event.final) for event in events] == [(n, n == 13) for n in range(1, 14)]


def test_waits_run_on_the_time_of_receipt_so_old_data_is_treated_alike():
    picks = picks_of()
    results = feed(SITE, [(T0 + 10**7 * SECOND + i * SECOND // 10, [pick]) for i, pick in enumerate(picks)])
    assert [len(origin.arrivals) for origin in final_origins(results)] == [16]


def test_order_and_batching_of_picks_do_not_change_the_final_events():
    _, picks = MINE.burst(T0, 4, 5, seed=1)
    delays = np.random.default_rng(0).uniform(0, 1.5 * SECOND, len(picks)).astype(int)
    late = sorted((pick.time_ns + int(delay), pick) for pick, delay in zip(picks, delays, strict=True))
    batches = [(late[i : i + 25][-1][0], [pick for _, pick in late[i : i + 25]]) for i in range(0, len(late), 25)]
    assert final_origins(feed(SITE, batches)) == final_origins(feed(SITE, [(T0, picks)])) != []


def test_repeated_and_very_late_picks_make_no_second_event():
    picks = picks_of(s_share=1)
    batches = [(T0, picks[:20]), (T0 + 5 * SECOND, []), (T0 + 6 * SECOND, picks)]
    assert len({event.id for event in events_of(feed(SITE, batches))}) == 1


@pytest.mark.parametrize("velocity", [{"vp": 5450, "vs": 3150}, {"vp": 5450}, {"vp": [4000, 7000]}])
def test_unlabelled_s_picks_make_no_second_event(velocity):
    picks = [pick._replace(phase=None) for pick in picks_of(s_share=1)]
    (origin,) = final_origins(feed(make_site({"velocity": velocity}), in_steps(picks, SECOND // 50)))
    assert math.dist(origin.position, SOURCE.position) < 8
    assert sum(arrival.phase == "S" for arrival in origin.arrivals) == 16


def test_simultaneous_events_are_kept_apart():
    sources = [SOURCE, Source(SOURCE.time_ns + to_ns(0.004), (750, 150, -900))]
    picks = sorted(picks_of(sources[0]) + picks_of(sources[1]), key=Pick.order)
    assert score(sources, final_origins(feed(SITE, in_steps(picks, SECOND // 100))), within_m=10)[:2] == (1, 1)


def test_random_picks_make_no_event():
    rng, names = np.random.default_rng(0), list(MINE.sensors)
    picks = [Pick(names[rng.integers(16)], "P", T0 + to_ns(t)) for t in np.sort(rng.uniform(0, 300, 3000))]
    # The first picks of all have nothing before them to show that the sensors are noisy.
    assert [o for o in final_origins(feed(SITE, in_steps(picks))) if o.time_ns > T0 + SECOND] == []


@pytest.mark.parametrize(("per_sensor_s", "duration_s"), [(0.3, 300), (3, 40), (15, 6)])
def test_steady_noise_of_unlabelled_picks_makes_no_event(per_sensor_s, duration_s):
    rng, count = np.random.default_rng(1), round(per_sensor_s * duration_s)
    picks = [Pick(name, None, T0 + to_ns(t), 3e-4) for name in MINE.sensors for t in rng.uniform(0, duration_s, count)]
    # The rate of noise is learnt over the first three seconds.
    assert [o for o in final_origins(feed(SITE, [(T0, picks)])) if o.time_ns > T0 + 3 * SECOND] == []


def test_few_picks_in_noise_are_believed_from_the_nearest_sensors_but_not_from_the_farthest():
    rng = np.random.default_rng(0)
    noise = [Pick(name, "P", T0 - to_ns(t)) for name in MINE.sensors for t in rng.uniform(0, 2.4, 2)]
    nearest, farthest = (
        final_origins(feed(SITE, [(T0, noise + picks)])) for picks in (picks_of()[:6], picks_of()[-6:])
    )
    assert (len(nearest), len(farthest)) == (1, 0)


def test_wrong_pick_is_listed_as_unused():
    picks = picks_of()
    picks[3] = picks[3]._replace(time_ns=picks[3].time_ns + to_ns(0.025))
    (origin,) = final_origins(feed(SITE, [(T0, picks)]))
    ((pick, _, residual_s, _),) = [arrival for arrival in origin.arrivals if not arrival.used]
    assert (pick, residual_s) == (picks[3], pytest.approx(0.025, abs=0.002))


def test_sensor_with_a_clock_a_year_ahead_harms_nothing():
    picks = picks_of()
    picks[0] = picks[0]._replace(time_ns=picks[0].time_ns + 365 * 86_400 * SECOND)
    (origin,) = final_origins(feed(SITE, [(T0 + i, [pick]) for i, pick in enumerate(picks)]))
    assert len(origin.arrivals) == 15


def test_event_just_outside_the_volume_is_reported_on_its_edge():
    (origin,) = final_origins(feed(SITE, [(T0, picks_of(Source(T0, (1000, 300, -700))))]))
    assert "edge" in origin.flags
    assert origin.position[0] == 900
    assert math.dist(origin.position, (1000, 300, -700)) < 120


def test_preliminary_event_that_later_picks_explain_otherwise_is_retracted():
    early = picks_of()[:5]
    rng = np.random.default_rng(0)
    noise = [Pick(sensor, "P", T0 - to_ns(t)) for sensor in MINE.sensors for t in rng.uniform(0, 2, 4)]
    first, last = events_of(feed(SITE, [(T0, early), (T0 + SECOND, noise)]))
    assert (last.id, last.final, last.kind, last.retracted) == (first.id, True, "noise", True)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_burst_of_overlapping_events_among_false_picks_is_sorted_out(seed):
    found = cases.burst(seed)
    assert min(found.recall, found.precision) >= 0.97


def test_burst_is_sorted_out_with_only_a_velocity_range():
    found = cases.burst(3, 10, velocity={"vp": [4000, 7000], "vs": 3180})
    assert min(found.recall, found.precision) >= 0.9


def test_twenty_events_a_second_for_a_minute_are_kept_apart():
    sources, picks = MINE.burst(T0, 60, 20, seed=4, false_share=0)
    found = score(sources, final_origins(feed(SITE, in_steps(picks, 10 * SECOND))))
    assert min(found.recall, found.precision) >= 0.97


def test_ten_charges_25_ms_apart_and_a_rock_event_are_each_found():
    charges = [Source(T0 + to_ns(0.025 * i), (300 + i, 400, -700)) for i in range(10)]
    sources, rng = [*charges, Source(T0 + to_ns(0.11), (600, 400, -700))], np.random.default_rng(0)
    picks = sorted((pick for source in sources for pick in MINE.picks(source, rng, s_share=0.6)), key=Pick.order)
    assert score(sources, final_origins(feed(SITE, in_steps(picks))), 10, 0.005)[:2] == (1, 1)


@pytest.mark.parametrize("drift_s", [0.005, 0])
def test_drifting_clock_is_named_and_the_locations_hold(drift_s):
    mine, rng = Mine.scattered(8), np.random.default_rng(0)
    sources, picks = sources_apart(50, gap_s=5, mine=mine), []
    for i, source in enumerate(sources):
        late_ns = to_ns(drift_s * i / 49)
        picks += [
            p._replace(time_ns=p.time_ns + late_ns * (p.sensor == "S03")) for p in mine.picks(source, rng, 0.0002)
        ]
    results = feed(make_site(mine.section(), water=None), in_steps(sorted(picks, key=Pick.order)))
    assert [(r.kind, r.subject) for r in results if isinstance(r, Alert)] == [("sensor_timing", "S03")] * bool(drift_s)
    errors_m = [math.dist(o.position, s.position) for o, s in zip(final_origins(results), sources, strict=True)]
    assert np.median(errors_m[-20:]) < 3
    assert max(errors_m) < 20


@pytest.mark.parametrize(("count", "s_share"), [(8, 0), (8, 1), (16, 0.5)])
def test_clock_that_is_steadily_late_is_named_on_a_small_network_too(count, s_share):
    mine, rng = Mine.scattered(count), np.random.default_rng(0)
    picks = [pick for source in sources_apart(25, 5, mine=mine) for pick in mine.picks(source, rng, 0.0003, 1, s_share)]
    late = (pick._replace(time_ns=pick.time_ns + to_ns(0.004) * (pick.sensor == "S03")) for pick in picks)
    results = feed(make_site(mine.section(), water=None), in_steps(sorted(late, key=Pick.order)))
    assert [(r.kind, r.subject) for r in results if isinstance(r, Alert)] == [("sensor_timing", "S03")]


def test_sensor_whose_clock_steps_is_named_until_it_is_set_again():
    rng, picks = np.random.default_rng(0), []
    for i, source in enumerate(sources_apart(40, gap_s=5)):
        step_ns = to_ns(-2.0) * (10 <= i < 30)
        picks += [p._replace(time_ns=p.time_ns + step_ns * (p.sensor == "S03")) for p in MINE.picks(source, rng)]
    results = feed(make_site(water=None), in_steps(sorted(picks, key=Pick.order)))
    raised, cleared = (result for result in results if isinstance(result, Alert))
    assert (raised.kind, raised.subject, cleared.state) == ("sensor_timing", "S03", "cleared")
    assert "clock has stepped" in raised.message


@pytest.mark.parametrize(("sensors", "false_per_s"), [(16, 200), (100, 1500)])
def test_events_on_a_dozen_near_sensors_or_more_are_found_among_dense_false_picks(sensors, false_per_s):
    mine, rng = Mine.scattered(sensors), np.random.default_rng(0)
    sources, names = sources_apart(10, 0.5, start_ns=T0 + 2 * SECOND, mine=mine), list(mine.sensors)
    picks = [Pick(rng.choice(names), "PS"[i % 2], T0 + int(rng.uniform(0, 8e9))) for i in range(8 * false_per_s)]
    for source in sources:
        near = sorted(names, key=lambda name: math.dist(mine.sensors[name], source.position))[: max(14, sensors // 4)]
        picks += [pick for pick in mine.picks(source, rng, p_share=0.85, s_share=0.4) if pick.sensor in near]
    results = feed(make_site(mine.section(), water=None), in_steps(sorted(picks, key=Pick.order), 10 * SECOND))
    found = score(sources, final_origins(results))
    assert (found.recall, found.precision) == (1, 1)


def test_at_the_ceiling_the_strongest_events_are_found_and_published_first():
    mine, rng = Mine.scattered(64), np.random.default_rng(0)
    sources, names = sources_apart(6, 0.5, start_ns=T0 + 2 * SECOND, mine=mine), list(mine.sensors)
    amplitudes = [2e-5, 8e-4, 1e-4, 4e-4, 5e-5, 2e-4]
    picks = [Pick(names[i % 64], "P", T0 + int(t), amplitude=1e-6) for i, t in enumerate(rng.uniform(0, 6e9, 6000))]
    picks += [p._replace(amplitude=a) for s, a in zip(sources, amplitudes, strict=True) for p in mine.picks(s, rng)]
    site = make_site(mine.section() | {"association": {"max_searches_per_s": 1}}, water=None)
    results = feed(site, [(T0, picks)])
    assert any(isinstance(result, Refusal) and result.reason == "ceiling" for result in results)
    published_ns = [event.origin.time_ns for event in events_of(results) if not event.final]
    assert published_ns == pytest.approx([sources[i].time_ns for i in np.argsort(amplitudes)[::-1]], abs=5e6)


@pytest.mark.parametrize("before_next_window_s", [0.006, 0.004])
def test_arrivals_that_a_wrong_model_keeps_out_of_a_large_networks_event_make_no_second_one(before_next_window_s):
    mine = Mine.scattered(150)
    site = make_site(mine.section(), water=None)
    first, *others = sorted(mine.picks(SOURCE, np.random.default_rng(0), noise_s=0.0002), key=Pick.order)
    later_ns = -first.time_ns % pipeline_of(site).seismic.associator.reach_ns - to_ns(before_next_window_s)
    picks = [first, *(pick._replace(time_ns=pick.time_ns + to_ns(0.011)) for pick in others[:14]), *others[14:]]
    moved = [pick._replace(time_ns=pick.time_ns + later_ns) for pick in picks]
    assert len(final_origins(feed(site, in_steps(moved)))) == 1
