"""Two programs that use one MQTT client id. The broker gives the session to each in turn, with the input in it."""

import time

from minewatch.pipeline.alerts.state import Condition, Findings

KIND = "client_id_clash"
# The other program comes back within this time, and so many takeovers in a row are no restart of the broker.
_BRIEF_S, _TAKEOVERS = 30.0, 4


class ClientIdClash:
    """MQTT 3.1.1 gives no reason for closing a connection, so a clash is known by its pattern."""

    def __init__(self, client_id: str, *, is_raised: bool) -> None:
        self._client_id = client_id
        self._count, self._last_s = _TAKEOVERS * is_raised, time.monotonic()

    def closed_by_broker(self) -> None:
        self._count = self._count * (time.monotonic() - self._last_s < _BRIEF_S) + 1
        self._last_s = time.monotonic()

    def unreachable(self) -> None:
        """A broker that restarts refuses connections in between."""
        self._count *= self._count >= _TAKEOVERS

    def findings(self) -> Findings:
        conditions = {}
        if self._count >= _TAKEOVERS and time.monotonic() - self._last_s < _BRIEF_S:
            message = (
                f'Another program seems to use the MQTT client id "{self._client_id}": the broker keeps closing the '
                "connection and taking it back. Each of the two then gets only part of the input, and events are "
                "lost. Stop the other one, or give it its own `mqtt.client_id`"
            )
            conditions["mqtt"] = Condition("critical", message, {"client_id": self._client_id})
        return Findings(KIND, conditions, "The connection to the MQTT broker is steady again")
