"""The MQTT broker."""

from minewatch.adapters.mqtt.broker import Broker, Connection
from minewatch.adapters.mqtt.client import BrokerError, Publication
from minewatch.adapters.mqtt.inbox import MAX_PAYLOAD_BYTES

__all__ = ["MAX_PAYLOAD_BYTES", "Broker", "BrokerError", "Connection", "Publication"]
