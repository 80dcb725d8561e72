"""The PLCs of a site that are asked for their values."""

from minewatch.adapters.plc.modbus import ModbusPoller
from minewatch.adapters.plc.opcua import OpcUaPoller
from minewatch.adapters.plc.samples import Poller
from minewatch.settings.plc import Modbus, OpcUa


def poller_of(settings: Modbus | OpcUa) -> Poller:
    """Raises `InputError`."""
    return ModbusPoller(settings) if isinstance(settings, Modbus) else OpcUaPoller(settings)
