"""Instrument responses from StationXML, through ObsPy."""

import io
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from minewatch.adapters.files.library_warnings import logged_warnings
from minewatch.adapters.files.safe_xml import declared_encoding, elements
from minewatch.adapters.files.text_files import read_text
from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Response
from minewatch.records.channels import ChannelId, code_of

MOST_MB = 500
_PER_METRE = {"M": 1.0, "CM": 1e2, "MM": 1e3, "UM": 1e6, "NM": 1e9}
_IS_ACCELERATION = {"S": False, "SEC": False} | dict.fromkeys(("S**2", "S^2", "S2", "S/S", "SEC**2", "(S**2)"), True)


def read_responses(path: Path, names: SensorNames) -> list[Response]:
    """Those of the site's sensors. A channel that gives no sensitivity to ground motion is left out."""
    from obspy import read_inventory

    text = read_text(path, MOST_MB, declared_encoding(path)).lstrip()
    # This pass refuses entities before ObsPy's parser sees them.
    for _ in elements(path, "Station", 2, "StationXML"):
        pass
    # The text is decoded already, whatever its declaration says.
    body = text.partition("?>")[2] if text.startswith("<?xml") else text
    said: set[str] = set()
    try:
        with logged_warnings(path, said):
            inventory = read_inventory(io.BytesIO(body.encode()), format="STATIONXML")
    # ObsPy raises whatever the first missing element leads to.
    except Exception as error:
        raise InputError(f"{path}: is not valid StationXML: {error}") from None
    found: dict[str, list[tuple[str, Response]]] = {}
    for network in inventory:
        for station, channel in ((each, channel) for each in network for channel in each):
            name = ChannelId.of(network.code, station.code, channel.location_code, channel.code)
            if sensor := names.of_pick(name):
                with logged_warnings(path, said):
                    response = _response(sensor, name, channel)
                found.setdefault(sensor, []).extend([(network.code, response)] if response else [])
    if not any(found.values()):
        lack = "a response in m/s or m/s²" if found else "a code that is in the sensor table"
        log.warning(f"no station has {lack}, so the file cannot be used for magnitudes", file=str(path))
    if doubtful := [sensor for sensor, own in found.items() if _is_in_two_networks(own)]:
        remedy = "name the mine's network, as in `seismic.channels: [XM.*]`"
        log.warning(
            f"two networks have a station of this name, so neither response is used: {remedy}", sensors=doubtful
        )
    return [response for sensor, own in found.items() if sensor not in doubtful for _, response in own]


def _is_in_two_networks(responses: list[tuple[str, Response]]) -> bool:
    """At one time, and with sensitivities that differ."""
    return any(
        network != other_network
        and code_of(one.channel) == code_of(other.channel)
        and one.sensitivity != other.sensitivity
        and max(one.start_ns, other.start_ns) < min(one.end_ns, other.end_ns)
        for (network, one), (other_network, other) in combinations(responses, 2)
    )


def _response(sensor: str, name: ChannelId, channel: Any) -> Response | None:
    stated = channel.response and channel.response.instrument_sensitivity
    length, _, time = str(stated and stated.input_units).upper().replace(" ", "").partition("/")
    if length not in _PER_METRE or time not in _IS_ACCELERATION or not 0 < abs(stated.value or 0) < 1e30:
        return None
    hz = np.geomspace(1e-3, (channel.sample_rate if 0.01 < (channel.sample_rate or 0) < 1e9 else 2e5) / 2, 400)
    shape = np.ones(len(hz), complex)
    if channel.response.response_stages:
        try:
            gains = channel.response.get_evalresp_response_for_frequencies(
                np.append(hz, stated.frequency or hz[300]), "DEF", hide_sensitivity_mismatch_warning=True
            )
            if 0 < abs(gains[-1]) < np.inf and np.isfinite(gains).all():
                shape = gains[:-1] / abs(gains[-1])
        except Exception as error:
            log.warning(
                "an instrument response cannot be evaluated, so it is taken as flat",
                sensor=sensor,
                channel=channel.code,
                reason=str(error),
            )
    start_ns, end_ns = (
        channel.start_date.ns if channel.start_date else 0,
        channel.end_date.ns if channel.end_date else 1 << 63,
    )
    sensitivity = abs(stated.value) * _PER_METRE[length]
    return Response(sensor, name.name, start_ns, end_ns, _IS_ACCELERATION[time], sensitivity, hz, shape)
