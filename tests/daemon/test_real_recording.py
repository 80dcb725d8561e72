"""A real recording, through the real broker and the service as a process."""

import pytest

import minewatch
from minewatch.adapters.miniseed import decode, encode
from tests.support import real_mines
from tests.support.servers import Service, wait_for
from tests.support.sites import place, write_site


@pytest.mark.usefixtures("compiled")
def test_coal_burst_sent_over_mqtt_is_one_event_as_in_replay_and_its_alert_reaches_a_subscriber(
    data, tmp_path, broker, client
):
    section = real_mines.burst_section(data, real_mines.BURST_VELOCITIES[0])
    section["zones"] = [{"id": "longwall", "box": real_mines.BURST_VOLUME}]
    site = write_site(tmp_path / "site", section, water=None, mqtt={"port": broker.port})
    recording = data / "coal_burst/burst_1.mseed"
    with Service(site):
        client.wait_online()
        for waveform in decode(recording.read_bytes()):
            client.send(f"waveform/{waveform.sensor}", b"".join(encode(waveform)))
        wait_for(client.finals, "the final event")
        alerts = wait_for(lambda: client.on("alert/zone_event/longwall"), "the alert")
    (event,), (replayed,) = client.finals(), minewatch.replay(minewatch.load_site(site), recording)
    assert real_mines.off_burst_m(data, event) <= 100
    assert place(event) == pytest.approx(place(replayed), abs=0.1)
    assert alerts[0]["event"] == event["id"]
