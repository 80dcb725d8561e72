"""What the seismic solvers need to know of a site, beyond its settings."""

from collections.abc import Sequence
from typing import NamedTuple

from minewatch.records import Response
from minewatch.solvers.traveltime.sensor_network import Network


class SeismicModel(NamedTuple):
    """The sensors with their travel times, and their instrument responses. Both may have come from files."""

    network: Network
    responses: Sequence[Response] = ()
