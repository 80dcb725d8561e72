"""What comes in over the network, before it is decoded."""

from typing import NamedTuple

SEEDLINK, FOLDER = "seedlink:", "folder:"
MAX_PAYLOAD_BYTES = 16 << 20


class Message(NamedTuple):
    """`source` is the MQTT topic, or "seedlink:" and the server's address.

    What a watched folder gave has "folder:" and the topic on which it could have come.
    """

    source: str
    payload: bytes
    received_ns: int
    retained: bool = False
