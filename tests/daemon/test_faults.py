"""The short form of `python -m benchmarks faults`."""

import pytest

from tests.support.faults import run_faults
from tests.support.servers import find_program


@pytest.mark.usefixtures("compiled")
def test_nothing_is_lost_or_doubled_through_power_cuts_and_kills_of_the_service_the_broker_and_the_database(tmp_path):
    if not all(map(find_program, ("mosquitto", "influxd", "gcc"))):
        pytest.skip("Mosquitto, InfluxDB or gcc is not installed: apt install mosquitto influxdb gcc libc6-dev")
    outcome = run_faults(tmp_path, 24)
    assert (outcome.wrong, outcome.events) == ({}, outcome.planted)
    assert (outcome.faults.total(), outcome.faults["service power cut"]) == (24, 2)
