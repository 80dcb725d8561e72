"""The MQTT broker."""

from minewatch.adapters.mqtt.broker import Broker, Connection
from minewatch.adapters.mqtt.client import BrokerError, Publication

__all__ = ["Broker", "BrokerError", "Connection", "Publication"]
