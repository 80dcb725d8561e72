"""What comes in over the network, before it is decoded."""

from typing import NamedTuple

SEEDLINK, FOLDER, PLC = "seedlink:", "folder:", "plc:"
MAX_PAYLOAD_BYTES = 16 << 20


class Message(NamedTuple):
    """`source` is the MQTT topic, or "seedlink:" and the server's address.

    What a watched folder gave has "folder:" and the topic on which it could have come. What a PLC gave has "plc:" and
    the name of its link.
    """

    source: str
    payload: bytes
    received_ns: int
    retained: bool = False
