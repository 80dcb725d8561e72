"""1.x is the real server. 2.x and 3.x are not packaged, so a stand-in gives their documented replies."""

import math
import time
from contextlib import asynccontextmanager
from email.utils import formatdate

import pytest
from aiohttp import web

from minewatch.adapters.influxdb.client import InfluxWriter, Unavailable
from minewatch.adapters.influxdb.line_protocol import line, to_lines
from minewatch.daemon.links.link_state import Links
from minewatch.records import Event, Origin, Reading
from minewatch.settings.connections import InfluxDb
from tests.support.servers import free_port
from tests.support.sites import T0


async def write(server, lines, **settings):
    async with InfluxWriter(InfluxDb(url=server.url, database="mine", **settings)) as writer:
        return await writer.write(lines)


def event(name, revision, final, time_ns):
    origin = Origin(time_ns, (1, 2, revision), 5450, 1e-4, ((1, 0, 0), (0, 4, 0), (0, 0, 9)), 1e-4, (), ())
    return Event(name, revision, final, origin)


async def test_revised_event_is_one_point_and_simultaneous_events_are_two(influx):
    events = [event("a", 1, False, T0 - 10**7), event("a", 2, True, T0), event("b", 3, True, T0)]
    events += [event("c", 4, True, T0 + 200_000), event("a", 2, True, T0)]
    await write(influx, [text for each in events for text in to_lines("north", each)])
    points = influx.query("SELECT * FROM event")
    assert sorted((p["id"], p["z"], p["sigma_y_m"]) for p in points) == [("a", 2, 2), ("b", 3, 2), ("c", 4, 2)]
    types = {row["fieldKey"]: row["fieldType"] for row in influx.query("SHOW FIELD KEYS FROM event")}
    assert [types[axis] for axis in "xyz"] == ["float"] * 3


async def test_whole_missing_and_nan_values_never_clash(influx):
    readings = [Reading("clear", T0 + i, {"ph": value, "ss": 1}) for i, value in enumerate([7.2, 7, math.nan, None])]
    assert await write(influx, [text for reading in readings for text in to_lines("north", reading)]) == []
    assert [row["ph"] for row in influx.query("SELECT * FROM water")] == [7.2, 7, None, None]


async def test_users_text_stays_text(influx):
    texts = ["a b,c=d", 'say "x"', "new\nevil v=1", "tail\\", "back\\slash", "a\\,b", "北 ü #"]
    lines = [line("note", {"tag": text}, {"text": text}, T0 + i) for i, text in enumerate(texts)]
    assert await write(influx, lines) == []
    rows = influx.query("SELECT * FROM note")
    assert [row["text"] for row in rows] == [text.replace("\n", " ") for text in texts]
    assert [row["tag"] for row in rows] == [*texts[:2], "new%0Aevil v=1", "tail%5C", "back\\slash", "a%5C,b", texts[6]]
    assert influx.query("SHOW MEASUREMENTS") == [{"name": "note"}]


async def test_bad_line_is_set_aside_and_the_rest_are_stored(influx):
    lines = [f"m v={i} {T0 + i}" for i in range(9)]
    await write(influx, lines[:1])
    lines[5] = f'm v="text" {T0 + 5}'
    ((refused, reason),) = await write(influx, lines)
    assert refused == lines[5]
    assert "conflict" in reason
    assert len(influx.query("SELECT * FROM m")) == 8


async def test_missing_retention_policy_keeps_the_lines_and_calls_for_a_person(influx):
    with pytest.raises(Unavailable, match="retention policy") as caught:
        await write(influx, [f"m v=1 {T0}"], retention_policy="absent")
    assert caught.value.needs_person


@asynccontextmanager
async def version_2(tmp_path, answer):
    app = web.Application()
    app.router.add_post("/api/v2/write", answer)
    runner, port = web.AppRunner(app), free_port()
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", port).start()
    (tmp_path / "token").write_text("s3cret\n")
    settings = InfluxDb(url=f"http://127.0.0.1:{port}", org="my org", bucket="b", token_file=tmp_path / "token")
    try:
        async with InfluxWriter(settings) as writer:
            yield writer
    finally:
        await runner.cleanup()


async def test_reply_that_repeats_the_token_does_not_pass_it_on(tmp_path):
    async def answer(request):
        text = "unable to parse".ljust(287, "x") + request.headers["Authorization"]
        return web.Response(status=400 if await request.read() else 502, text=text)

    async with version_2(tmp_path, answer) as writer:
        ((_, reason),) = await writer.write(["m v=1 1"])
        with pytest.raises(Unavailable) as caught:
            await writer.check()
    assert [text[-13:] for text in (reason, str(caught.value))] == ["Token [hidden"] * 2


async def test_retry_after_may_be_a_date(tmp_path):
    async def answer(_):
        return web.Response(status=503, headers={"Retry-After": formatdate(time.time() + 100, usegmt=True)})

    async with version_2(tmp_path, answer) as writer:
        with pytest.raises(Unavailable) as caught:
            await writer.write(["m v=1 1"])
    assert caught.value.retry_after_s == pytest.approx(100, abs=10)


async def test_link_waits_as_long_as_the_server_asks():
    started_s = time.monotonic()
    await Links().down("influxdb", "HTTP 429", 0.6)
    assert time.monotonic() - started_s >= 0.59


async def test_version_2_gets_its_token_and_a_batch_too_large_is_split(tmp_path):
    stored = []

    async def answer(request):
        assert request.headers["Authorization"] == "Token s3cret"
        assert dict(request.query) == {"org": "my org", "bucket": "b", "precision": "ns"}
        lines = (await request.text()).split("\n")
        if len(lines) > 2:
            return web.json_response({"code": "request too large", "message": "too large"}, status=413)
        if "bad" in lines:
            return web.json_response({"code": "unprocessable entity", "message": "field type conflict"}, status=422)
        stored.extend(lines)
        return web.Response(status=204)

    async with version_2(tmp_path, answer) as writer:
        assert await writer.write(["a", "b", "bad", "c", "d"]) == [("bad", "HTTP 422: field type conflict")]
    assert stored == list("abcd")


@pytest.mark.parametrize(
    ("status", "wait_s", "needs_person"),
    [(401, None, True), (403, None, True), (404, None, True), (429, 7, False), (503, 30, False)],
)
async def test_other_refusals_keep_the_lines(tmp_path, status, wait_s, needs_person):
    async def answer(_):
        return web.json_response({"error": "no"}, status=status, headers={"Retry-After": str(wait_s)} if wait_s else {})

    async with version_2(tmp_path, answer) as writer:
        with pytest.raises(Unavailable, match=f"HTTP {status}: no") as caught:
            await writer.write(["m v=1 1"])
    assert (caught.value.retry_after_s, caught.value.needs_person) == (wait_s, needs_person)


@pytest.mark.parametrize(
    "message",
    ["Please provide either orgID or org", "error from wal: wal is shutdown and not accepting writes", "something new"],
)
async def test_400_that_is_not_about_the_lines_keeps_them_and_fails_the_check(tmp_path, message):
    async def answer(_):
        return web.json_response({"code": "invalid", "message": message}, status=400)

    async with version_2(tmp_path, answer) as writer:
        for attempt in (writer.write(["m v=1 1"]), writer.write(["m v=1 1", "m v=2 2"]), writer.check()):
            with pytest.raises(Unavailable, match=message) as caught:
                await attempt
            assert caught.value.needs_person


async def test_400_in_unknown_words_sets_a_line_aside_only_if_it_fails_twice_while_others_pass(tmp_path):
    stored, hiccups = [], ["b"]

    async def answer(request):
        lines = (await request.text()).split("\n")
        if "bad" in lines or lines == [""] or (lines == hiccups and hiccups.pop()):
            return web.json_response({"message": "no"}, status=400)
        stored.extend(line for line in lines if not line.startswith("write_test"))
        return web.Response(status=204)

    async with version_2(tmp_path, answer) as writer:
        assert await writer.write(["a", "b", "bad"]) == [("bad", "HTTP 400: no")]
        assert await writer.check() == "reachable"
    assert stored == ["a", "b"]
