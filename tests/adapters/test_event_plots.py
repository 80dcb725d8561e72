"""`--plot` for `locate` and `replay`."""

import re
from contextlib import closing
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

from minewatch import load_site
from minewatch.adapters.plots.map import draw_map, error_ellipse
from minewatch.adapters.plots.record_section import draw_section
from minewatch.cli.app import app
from minewatch.errors import InputError
from minewatch.offline.replay.parallel import coordinator
from minewatch.offline.replay.plotter import record_section
from minewatch.offline.replay.serial import Replay
from minewatch.records import Event, Origin
from minewatch.records.times import SECOND, format_time
from minewatch.simulator.mine import Mine
from minewatch.simulator.recorder import Recorder
from tests.support.archives import SMALL, InTurn, quakes, serial, write_archive
from tests.support.engines import Bench
from tests.support.sites import MINE, T0, make_site, recorded, sources_apart, write_picks, write_site

SOURCES = [SMALL.brune(source, size) for source, size in zip(sources_apart(3, 2), (-1, -0.2, -0.9), strict=True)]
SITE = make_site(SMALL.section())


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def drawn(folder, *arguments):
    """The picture's texts, which an SVG holds as comments beside their outlines."""
    run(*arguments, "--plot", path := folder / "picture.svg")
    assert not ElementTree.parse(path).findall(".//{*}script")
    return "\n".join(re.findall("<!-- (.*?) -->", path.read_text()))


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return write_archive(tmp_path_factory.mktemp("archive"), SOURCES, 10)


def test_ellipse_holds_95_in_100_of_the_errors():
    covariance = np.array([[90.0, 5, -40], [5, 4, 1], [-40, 1, 30]])
    errors = np.random.default_rng(0).multivariate_normal([7, 0, -3], covariance, 20_000)
    held = error_ellipse(covariance, 0, 2, (7, -3)).contains_points(errors[:, ::2], radius=0)
    assert held.mean() == pytest.approx(0.95, abs=0.006)


def test_map_is_to_scale_and_not_shrunk_by_a_huge_ellipse_a_long_name_or_one_far_sensor():
    zone = {"id": "z" * 100, "sphere": {"centre": (800, 100, -700), "radius_m": 50}}
    settings = replace(MINE, sensors=MINE.sensors | {"far": (50_000, 0, 0)}).settings(zones=[zone])
    origin = Origin(T0, (100, 200, -700), 5000, 0, tuple(map(tuple, np.eye(3) * 1e10)), 0, (), ())
    draw_map(figure := Figure((11, 6), layout="constrained"), settings, [Event("a", 1, True, origin)] * 2000)
    figure.draw_without_rendering()
    for axes, place in zip(figure.axes, ([100, 200], [100, -700], [200, -700]), strict=True):
        assert np.ptp(axes.get_xlim()) < 3000
        assert np.divide(*np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0]) == pytest.approx(1, rel=0.01)
        assert axes.collections[0].get_offsets()[0].tolist() == place
        assert [patch.get_label() for patch in axes.patches].count("95% ellipse") == 30
    assert figure.axes[0].get_position().width > 0.45
    assert "sensor (1 far off, not shown)" in [text.get_text() for text in figure.legends[0].texts]


def test_record_section_puts_picks_predictions_and_the_waves_at_the_true_arrivals(archive):
    source, event = SOURCES[1], serial(SITE, archive)[1]
    with closing(Replay(SITE, [archive])) as replay:
        section = record_section(SITE.seismic, event, replay.recording.waveforms)
    draw_section(figure := Figure(), axes := figure.subplots(), section)
    names = [label.get_text().split()[0] for label in axes.get_yticklabels()]
    true_s = [(SMALL.arrival_ns(source, name, "P") - source.time_ns) / SECOND for name in names]
    assert (sorted(names), true_s) == (list(SMALL.sensors), sorted(true_s))
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    for label in ("P pick", "P predicted"):
        assert sorted(lines[label].tolist()) == [pytest.approx([at_s, i], abs=0.002) for i, at_s in enumerate(true_s)]
    peaks_s = [line.get_xdata()[abs(line.get_ydata() - i).argmax()] for i, line in enumerate(axes.lines[: len(names)])]
    # The S wave is the largest on most traces.
    assert 0 < np.median(peaks_s - np.array(true_s) * SMALL.vp_m_s / SMALL.vs_m_s) < 0.005


def test_replay_draws_its_largest_event_or_the_one_named_and_prints_the_same(tmp_path, archive):
    arguments = "replay", "-c", write_site(tmp_path, SMALL.section()), archive
    first, largest, _ = serial(SITE, archive)
    text = drawn(tmp_path, *arguments)
    for words in ("test: 3 events", f"{largest.id}: ", "Waveforms", f"Mw {largest.magnitude:.1f}", "95% ellipse"):
        assert words in text
    assert f"{first.id}: " in drawn(tmp_path, *arguments, "--plot-event", first.id)
    assert run(*arguments, "--plot", tmp_path / "picture.PNG").stdout == run(*arguments).stdout
    assert (tmp_path / "picture.PNG").read_bytes().startswith(b"\x89PNG")


def test_split_replay_draws_what_a_serial_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(coordinator, "Cores", InTurn)
    folder = write_archive(tmp_path / "archive", quakes([5, 60, 125], seed=1), 130, sampling_rate=2000)
    arguments = "replay", "-c", write_site(tmp_path, SMALL.section() | {"silent_after_s": 10}), folder
    assert "parts: " in run(*arguments, "--jobs", 2, "--plot", tmp_path / "split.png").stderr
    run(*arguments, "--jobs", 1, "--plot", tmp_path / "serial.png")
    assert (tmp_path / "split.png").read_bytes() == (tmp_path / "serial.png").read_bytes()


def test_replay_from_the_store_draws_the_kept_waveforms(tmp_path):
    recorder = Recorder(SMALL, T0)
    recorder.add(SOURCES[1:2])
    site = load_site(site_file := write_site(tmp_path, SMALL.section()))
    with Bench(site, site.state_dir, T0) as bench:
        for now_ns, items in [*recorded(recorder, 4), (T0 + 9 * SECOND, [])]:
            bench.feed(items, now_ns)
    assert "Waveforms" in drawn(tmp_path, "replay", "-c", site_file, "--from", format_time(T0))


def test_names_stay_text_and_a_pick_an_hour_out_does_not_stretch_the_section(tmp_path):
    mine = Mine(dict(zip(["$\\x$", "<script>", "测点", *"abcdefg"], MINE.sensors.values(), strict=False)))
    picks = mine.picks(SOURCES[0], np.random.default_rng(0), s_share=1)
    picks[3] = picks[3]._replace(time_ns=T0 + 3600 * SECOND)
    table = write_picks(tmp_path / "picks.csv", {"$\\y$\x01": picks, "few": picks[:2]})
    arguments = "locate", "-c", write_site(tmp_path, mine.section()), table
    text = drawn(tmp_path, *arguments)
    assert all(words in text for words in ("$\\x$", "&lt;script&gt;", "$\\y$", "1 not located", "not used", "\n0.10\n"))
    text = drawn(tmp_path, *arguments, "--plot-event", "few")
    assert "too_few_picks" in text
    assert "predicted" not in text


def test_replay_without_events_draws_the_last_plan_or_else_the_empty_mine(tmp_path):
    (readings := tmp_path / "in.csv").write_text("time,tank,ph\n2026-06-01T12:00Z,clear,7\n")
    picks = write_picks(tmp_path / "picks.csv", {"a": MINE.picks(SOURCES[0], np.random.default_rng(0))[:2]})
    assert "supplied, m³/h" in drawn(tmp_path, "replay", "-c", write_site(tmp_path), readings)
    assert "test: no events" in drawn(tmp_path, "replay", "-c", write_site(tmp_path), picks)


@pytest.mark.parametrize("command", ["locate", "replay"])
@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--plot", "a.jpg"], "end the file's name"),
        (["--plot", "no/a.png"], "cannot be written"),
        (["--plot-event", "a"], "give --plot"),
    ],
)
def test_bad_picture_is_refused_before_any_input_is_read(tmp_path, monkeypatch, command, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        run(command, "-c", write_site(tmp_path), "missing.csv", *options)


def test_unknown_event_is_named_and_leaves_no_file(tmp_path, archive):
    with pytest.raises(InputError, match='no event has the id "nine"'):
        drawn(tmp_path, "replay", "-c", write_site(tmp_path, SMALL.section()), archive, "--plot-event", "nine")
    assert not (tmp_path / "picture.svg").exists()
