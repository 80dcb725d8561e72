"""The short form of `python -m benchmarks faults`."""

import pytest

from tests.support.faults import run_faults
from tests.support.servers import find_program


@pytest.mark.usefixtures("compiled")
def test_nothing_is_lost_or_doubled_through_kills_of_the_service_the_broker_and_the_database(tmp_path):
    if not (find_program("mosquitto") and find_program("influxd")):
        pytest.skip("Mosquitto or InfluxDB is not installed: apt install mosquitto influxdb")
    outcome = run_faults(tmp_path, events=60, kills=6)
    assert (outcome.wrong, outcome.events, outcome.faults.total()) == ({}, 60, 10)
