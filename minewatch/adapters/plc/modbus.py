"""Read registers and coils over Modbus TCP."""

import asyncio
import logging
import struct
from typing import Any

from minewatch.adapters.plc.samples import PlcError, Sample, import_extra
from minewatch.settings.plc import REGISTER_TYPES, Modbus, Register

_READS = {
    "holding": "read_holding_registers",
    "input": "read_input_registers",
    "coil": "read_coils",
    "discrete": "read_discrete_inputs",
}
_REFUSALS = {
    1: "it has no such table",
    2: "it has no such address. Addresses count from 0, so 40001 is 0",
    4: "it reports a failure",
    6: "it is busy",
    10: "the gateway has no route to that `device_id`",
    11: "the device behind the gateway does not answer",
}


class ModbusPoller:
    """Raises `InputError` where pymodbus is not installed."""

    def __init__(self, settings: Modbus) -> None:
        self._settings = settings
        self._new_client = import_extra("pymodbus.client", "modbus").AsyncModbusTcpClient
        self._library_error = import_extra("pymodbus", "modbus").ModbusException
        self._client: Any = None
        # It logs each failed attempt, where the link logs each change.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL + 1)

    async def read(self) -> list[Sample]:
        settings = self._settings
        try:
            if self._client is None or not self._client.connected:
                await self.close()
                self._client = self._new_client(
                    settings.host, port=settings.port, timeout=settings.timeout_s, retries=0, reconnect_delay=0
                )
                if not await self._client.connect():
                    raise PlcError("no connection can be made: check the host and the port")
            return [await self._sample(register) for register in settings.registers]
        except (self._library_error, OSError) as error:
            await self.close()
            # The library turns a cancellation into an error of its own.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            raise PlcError("it does not answer: check `device_id`, and that this is a Modbus TCP port") from error

    async def close(self) -> None:
        if self._client:
            self._client.close()
            self._client = None

    async def _sample(self, register: Register) -> Sample:
        is_bit, code = register.table in ("coil", "discrete"), REGISTER_TYPES[register.type]
        count = 1 if is_bit else struct.calcsize(f">{code}") // 2
        answer = await getattr(self._client, _READS[register.table])(
            register.address, count=count, device_id=self._settings.device_id
        )
        if answer.isError():
            why = _REFUSALS.get(answer.exception_code, f"it answers with exception {answer.exception_code}")
            return Sample(register, None, f"the PLC refuses to give {register.table} {register.address}: {why}")
        words = answer.bits[:1] if is_bit else answer.registers
        if len(words) != count:
            return Sample(
                register, None, f"the PLC gives {len(words)} registers at {register.address}, and not {count}"
            )
        if is_bit:
            return Sample.of(register, words[0])
        data = b"".join(
            word.to_bytes(2, register.byte_order) for word in words[:: 1 if register.word_order == "big" else -1]
        )
        (value,) = struct.unpack(f">{code}", data)
        return Sample.of(register, value if register.bit is None else value >> register.bit & 1, single=code == "f")
