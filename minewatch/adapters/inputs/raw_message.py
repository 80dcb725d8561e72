"""What comes in over the network, before it is decoded."""

from typing import NamedTuple

SEEDLINK = "seedlink:"
MAX_PAYLOAD_BYTES = 16 << 20


class Message(NamedTuple):
    """`source` is the MQTT topic, or "seedlink:" and the server's address."""

    source: str
    payload: bytes
    received_ns: int
    retained: bool = False
