from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from minewatch import InputError
from minewatch.records.times import parse_time
from tests.support.tables import picks, readings, utc_ns, workbook

BERLIN = ZoneInfo("Europe/Berlin")


def times(folder, cells, heading="time", **settings):
    text = "\n".join([f"{heading};ph", *(f"{cell};7" for cell in cells)])
    return [reading.time_ns for reading in readings(folder, text, **settings)]


def pick_times(folder, cells, heading="time", **settings):
    text = "\n".join([f"sensor;{heading}", *(f"S01;{cell}" for cell in cells)])
    return [pick.time_ns for _, pick in picks(folder, text, **settings)]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(
            ("time", cell)
            for cell in (
                "2026-03-14T15:02:16.25",
                "2026/3/14 15:02:16,250",
                "20260314T150216.25Z",
                "20260314150216.25",
                "2026-03-14_15-02-16.25",
                "14/03/2026 15:02:16.25",
                "14.03.26 15:02:16,25",
                "14.3.2026 15.02.16,25",
                "3/14/2026 3:02:16.25 PM",
                "3/14/26 3:02:16.25 p.m.",
                "14-Mar-26 15:02:16:250",
                "14 März 2026 15:02:16.25",
                "14 de marzo de 2026 15:02:16.25",
                "March 14th, 2026 at 3:02:16.25pm",
                "Sat Mar 14 15:02:16.25 UTC 2026",
                "15:02:16.25 14/03/2026",
                "2026年3月14日 15:02:16.25",
                "2026-03-14 23:02:16.25 AWST",
                "2026-03-14 20:32:16.25 UTC+5:30",
                "2026-03-14 10:02:16.25 -0500",
                "1773500536250",
                "1773500536,25",
                "46095.626576967596",
            )
        ),
        ("Date;Time", "14/03/2026;3:02:16.25 PM"),
        ("Date;Time", "2026-03-14 00:00:00;150216.25"),
        ("Date;Time", "46095;0,626576967593"),
        ("Date;Time;ms", "2026/03/14;15:02:16;250"),
        ("Datum;Uhrzeit", "14.03.2026;15.02.16,25"),
        ("date;time", "whenever;2026-03-14T15:02:16.25"),
        ("Date (YYMMDD);Time (HHMMSS)", "260314;150216.25"),
        ("year;month;day;hour;min;sec", "2026;3;14;15;2;16.25"),
        ("Date Time, GMT-05:00", "03/14/26 10:02:16.25 AM"),
        ("time (UTC − 3)", "2026-03-14 12:02:16.25"),
        ("time (Day/Month/Year)", "14/03/2026 15:02:16.25"),
        ("time (AEDT)", "2026-03-15 02:02:16.25"),
        ("time;tz", "2026-03-14 16:02:16.25;Europe/Berlin"),
    ],
)
def test_time_is_read_however_it_is_spelled(tmp_path, heading, cell):
    assert times(tmp_path, [cell], heading) == [utc_ns("2026-03-14 15:02:16.25")]


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("3/14/2026 12:05 AM", "2026-03-14 00:05"),
        ("3/14/2026 12:05 PM", "2026-03-14 12:05"),
        ("2026-03-14 24:00", "2026-03-15 00:00"),
        ("March 14 2026", "2026-03-14 00:00"),
        ("20260314", "2026-03-14 00:00"),
        ("202603141502", "2026-03-14 15:02"),
    ],
)
def test_midnight_and_noon_fall_on_the_right_day(tmp_path, cell, expected):
    assert times(tmp_path, [cell]) == [utc_ns(expected)]


@given(
    st.datetimes(datetime(1991, 1, 1), datetime(2059, 1, 1)),  # noqa: DTZ001
    st.sampled_from(["%d/%m/%Y", "%m/%d/%y", "%y-%m-%d", "%d-%b-%Y", "%B %d, %Y", "%d.%m.%y", "%Y%m%d"]),
    st.sampled_from([" %H:%M:%S.%f", " %I:%M:%S.%f %p", "T%H%M%S.%f"]),
    st.booleans(),
)
def test_time_is_read_rightly_or_refused_and_the_setting_always_settles_it(tmp_path_factory, moment, day, clock, told):
    order = {"%d": "dmy", "%m": "mdy"}.get(day[:2], "ymd")
    try:
        outcome = pick_times(
            tmp_path_factory.mktemp("t"), [f"{moment:{day}{clock}}"], date_order=order if told else None
        )
    except InputError as error:
        outcome = "asks" if "`tables.date_order`" in str(error) and not told else error
    assert outcome in ("asks", [utc_ns(moment.isoformat())])


@pytest.mark.parametrize(
    ("cells", "heading", "settings", "first"),
    [
        (["01/02/2026 08:00", "13/02/2026 09:00"], "time", {"date_order": "mdy"}, "2026-02-01 08:00"),
        (["01/02/2026 08:00", "01/13/2026 09:00"], "time", {}, "2026-01-02 08:00"),
        (["01/02/2026 08:00"], "time (mm/dd/yyyy)", {"date_order": "dmy"}, "2026-01-02 08:00"),
        (["01/02/2026 08:00"], "time", {"date_order": "dmy"}, "2026-02-01 08:00"),
        (["01/02/2026 08:00"], "time", {"files": {"TAB*.csv": {"date_order": "mdy"}}}, "2026-01-02 08:00"),
        (["01/02/2026 08:00"], "Dates as DD/MM/YYYY\ntime", {}, "2026-02-01 08:00"),
        (["01/02/26 23:30", "01/02/26 23:45", "02/02/26 00:00"], "time", {}, "2026-02-01 23:30"),
        (["82703;70000"], "date;time;ph\nMMDDYY;HHMMSS;\n#", {}, "2003-08-27 07:00"),
        (["2026-02-01;930", "2026-02-01;1015"], "date;time", {}, "2026-02-01 09:30"),
        (["2026-02-01 08:00"], "time_utc", {"timezone": "Australia/Perth"}, "2026-02-01 08:00"),
        (["2026-02-01 08:00"], "Time zone: UTC+8\ntime", {}, "2026-02-01 00:00"),
        (["2026-02-01 08:00 CST"], "time", {"timezone": "Asia/Shanghai"}, "2026-02-01 00:00"),
        (["2026-02-01 08:00"], "time", {"files": {"table.csv": {"timezone": "Etc/GMT-2"}}}, "2026-02-01 06:00"),
        (["46095.5", "46095.75"], "time", {}, "2026-03-14 12:00"),
        (["46095", "46096"], "date", {}, "2026-03-14 00:00"),
        (["46095", "46096"], "time", {"time_numbers": "days"}, "2026-03-14 00:00"),
        (["46095", "46155"], "time (s)", {}, "1970-01-01 12:48:15"),
        (["46095", "0"], "time", {}, "1970-01-01 12:48:15"),
    ],
)
def test_what_the_file_shows_settles_a_time_and_then_the_setting(tmp_path, cells, heading, settings, first):
    assert times(tmp_path, cells, heading.replace("#", "# "), **settings)[0] == utc_ns(first)


@pytest.mark.parametrize(
    ("cells", "settings", "message"),
    [
        (["01/02/2026 08:00"], {}, "may be 2026-02-01 or 2026-01-02: set `tables.date_order` to dmy or mdy"),
        (["14/03/26 08:00"], {}, "may be 2026-03-14 or 2014-03-26: set `tables.date_order` to dmy or ymd"),
        (["13/02/2026 08:00", "14/02/2026 08:00", "02/15/2026 08:00"], {}, "line 4: .*cannot have the day first"),
        (["14/03/2026 08:00"], {"timezone": None}, "has no time zone: .* set `timezone`"),
        (["2026-03-14 08:00 IST"], {}, '"IST" is not known, or has several meanings'),
        (["46095", "46096"], {}, "set `tables.time_numbers`"),
        (["1.7735E+09"], {}, "rounded by a spreadsheet"),
        (["08:00"], {}, "has no date"),
        (["2026-02-30 08:00"], {}, "is not understood"),
        (["2026-02-01 25:00"], {}, "does not exist"),
        (["2026-02-01 08:00", "soon"], {}, 'line 3: time "soon"'),
        (["2026-10-25 02:30"], {"timezone": "Europe/Berlin"}, "came twice .* set `tables.repeated_hour`"),
        (["2026-03-29 02:30"], {"timezone": "Europe/Berlin"}, "was skipped .* set `tables.timezone`"),
    ],
)
def test_doubtful_time_is_refused_with_its_remedy(tmp_path, cells, settings, message):
    with pytest.raises(InputError, match=message):
        times(tmp_path, cells, **settings)


@pytest.mark.parametrize("step_s", [600, 3600, -900])
@pytest.mark.parametrize("day", ["2026-10-25", "2026-03-29"])
def test_local_clock_is_followed_through_its_changes(tmp_path, day, step_s):
    middle = datetime.fromisoformat(f"{day} 01:00Z")
    moments = [middle + timedelta(seconds=i * step_s) for i in range(-12, 12)]
    cells = [f"{moment.astimezone(BERLIN):%d.%m.%Y %H:%M}" for moment in moments]
    assert times(tmp_path, cells, timezone="Europe/Berlin") == [int(m.timestamp()) * 10**9 for m in moments]


def test_each_source_passes_the_repeated_hour_on_its_own(tmp_path):
    moments = [datetime(2026, 10, 24, 23, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(8)]
    rows = [f"{m.astimezone(BERLIN):%F %T},{name},1" for name in ("clear", "dust") for m in moments]
    found = readings(tmp_path, "\n".join(["time,tank,ss", *rows]), timezone="Europe/Berlin")
    assert [r.time_ns for r in found] == [int(m.timestamp()) * 10**9 for m in moments] * 2


def test_picks_in_the_repeated_hour_go_by_their_order_or_the_setting(tmp_path):
    cells = [f"2026-10-25 02:{rest}" for rest in ("40:00.2", "40:00.1", "10:00.1")]
    expected = [utc_ns(f"2026-10-25 {clock}") for clock in ("00:40:00.2", "00:40:00.1", "01:10:00.1")]
    assert pick_times(tmp_path, cells, timezone="Europe/Berlin") == expected
    with pytest.raises(InputError, match="repeated_hour"):
        pick_times(tmp_path, cells[:2], timezone="Europe/Berlin")
    assert pick_times(tmp_path, cells[2:], timezone="Europe/Berlin", repeated_hour="second") == expected[2:]


def test_picks_tell_spreadsheet_days_from_seconds_of_the_day(tmp_path):
    days = pick_times(tmp_path, ["46095.6265769676", "46095.6265770486"])
    assert days == [utc_ns("2026-03-14 15:02:16.25"), utc_ns("2026-03-14 15:02:16.257")]
    assert pick_times(tmp_path, ["46095.626", "46095.641"]) == [46_095_626_000_000, 46_095_641_000_000]


@pytest.mark.parametrize("cell", ["14/03/2026 15:02", "02:16.3", "2026-03-14"])
def test_pick_time_that_a_spreadsheet_cut_short_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match="line 2"):
        pick_times(tmp_path, [cell])


@pytest.mark.parametrize("year", [1900, 1904])
def test_workbook_keeps_times_finer_than_a_millisecond(tmp_path, year):
    def set_epoch(book):
        book.epoch = datetime(1904, 1, 1) if year == 1904 else book.epoch  # noqa: DTZ001

    moment = datetime.fromisoformat("2026-03-14 15:02:16.680250")
    whole = workbook(set_epoch, a=[["sensor", "time"], ["S01", moment]])
    split = workbook(set_epoch, a=[["sensor", "date", "time"], ["S01", moment.date(), moment.time()]])
    for content in (whole, split):
        assert picks(tmp_path, content)[0][1].time_ns == pytest.approx(utc_ns(str(moment)), abs=1000)


@pytest.mark.parametrize("text", ["14/03/2026 15:02:16Z", "14 Mar 2026 15:02Z", "2026-03-14"])
def test_messages_take_none_of_the_spellings_of_tables(text):
    with pytest.raises(InputError):
        parse_time(text, UTC)


@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2199, 1, 1)),  # noqa: DTZ001
    st.sampled_from(["%Y-%m-%d", "%Y%m%d", "%Y/%-m/%-d", "%Y.%m.%d"]),
    st.sampled_from(["T", "t", " ", "  ", " T"]),
    st.sampled_from(["%H:%M", "%H%M", "%-H:%M:%S", "%H%M%S,%f", "%H:%M:%S.%f999"]),
    st.sampled_from(["", "Z", "z", " utc", "GMT", "+08", " -0330", "+05:45"]),
)
def test_table_reads_any_time_that_a_message_may_hold_to_the_same_instant(tmp_path, moment, day, gap, clock, zone):
    text = f"{moment:{day}{gap}{clock}}{zone}"
    assert pick_times(tmp_path, [text]) == [parse_time(text, UTC)]


@pytest.mark.parametrize(("fraction", "warns"), [("", True), (".001", False)])
def test_picks_that_lost_their_fractions_get_a_warning(tmp_path, caplog, fraction, warns):
    pick_times(tmp_path, [f"14/03/2026 15:02:17{fraction}", *["14/03/2026 15:02:17"] * 3])
    assert ("whole second" in caplog.text) == warns
