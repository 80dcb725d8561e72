"""Instrument responses from StationXML, through ObsPy."""

import io
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from minewatch.adapters.files.safe_xml import declared_encoding, elements
from minewatch.adapters.files.text_files import read_text
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Response, channel_name

MOST_MB = 500
_PER_METRE = {"M": 1.0, "CM": 1e2, "MM": 1e3, "UM": 1e6, "NM": 1e9}
_IS_ACCELERATION = {"S": False, "SEC": False} | dict.fromkeys(("S**2", "S^2", "S2", "S/S", "SEC**2", "(S**2)"), True)


def read_responses(path: Path, sensors: Collection[str]) -> list[Response]:
    """Those of the listed sensors. A channel that gives no sensitivity to ground motion is left out."""
    from obspy import read_inventory

    text = read_text(path, MOST_MB, declared_encoding(path)).lstrip()
    # This pass refuses entities before ObsPy's parser sees them.
    for _ in elements(path, "Station", 2, "StationXML"):
        pass
    # The text is decoded already, whatever its declaration says.
    body = text.partition("?>")[2] if text.startswith("<?xml") else text
    try:
        with warnings.catch_warnings(action="ignore"):
            inventory = read_inventory(io.BytesIO(body.encode()), format="STATIONXML")
    # ObsPy raises whatever the first missing element leads to.
    except Exception as error:
        raise InputError(f"{path}: is not valid StationXML: {error}") from None
    stations = [station for network in inventory for station in network if station.code in sensors]
    found = [_response(station.code, channel) for station in stations for channel in station]
    if not any(found):
        lack = "a response in m/s or m/s²" if stations else "a code that is in the sensor table"
        log.warning(f"no station has {lack}, so the file sizes nothing", file=str(path))
    return [response for response in found if response]


def _response(sensor: str, channel: Any) -> Response | None:
    stated = channel.response and channel.response.instrument_sensitivity
    length, _, time = str(stated and stated.input_units).upper().replace(" ", "").partition("/")
    if length not in _PER_METRE or time not in _IS_ACCELERATION or not 0 < abs(stated.value or 0) < 1e30:
        return None
    hz = np.geomspace(1e-3, (channel.sample_rate if 0.01 < (channel.sample_rate or 0) < 1e9 else 2e5) / 2, 400)
    shape = np.ones(len(hz), complex)
    if channel.response.response_stages:
        try:
            with warnings.catch_warnings(action="ignore"):
                gains = channel.response.get_evalresp_response_for_frequencies(
                    np.append(hz, stated.frequency or hz[300]), "DEF", hide_sensitivity_mismatch_warning=True
                )
            if 0 < abs(gains[-1]) < np.inf and np.isfinite(gains).all():
                shape = gains[:-1] / abs(gains[-1])
        except Exception as error:
            log.warning("a response is taken as flat", sensor=sensor, channel=channel.code, reason=str(error))
    start_ns, end_ns = (
        channel.start_date.ns if channel.start_date else 0,
        channel.end_date.ns if channel.end_date else 1 << 63,
    )
    name, sensitivity = channel_name(channel.location_code, channel.code), abs(stated.value) * _PER_METRE[length]
    return Response(sensor, name, start_ns, end_ns, _IS_ACCELERATION[time], sensitivity, hz, shape)
