"""The connection to the MQTT broker.

Publications go in, and messages come out, each with the call that acknowledges it. Read `broker` first.
"""

from minewatch.adapters.mqtt.broker import Broker, Connection
from minewatch.adapters.mqtt.client import BrokerError, Publication

__all__ = ["Broker", "BrokerError", "Connection", "Publication"]
