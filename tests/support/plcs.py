"""The other end of each kind of PLC link, on loopback: pymodbus's and asyncua's own servers, and an edge node."""

import asyncio
import struct
import threading
from functools import cache

import paho.mqtt.client as paho
from asyncua import Server, ua
from asyncua.crypto import cert_gen
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.servers import free_port


class _OnALoop:
    """A server on a thread of its own, so that a test can wait for the service in the ordinary way."""

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._server = None
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()

    def start(self):
        self._server = self._run(self._start())

    def stop(self):
        if self._server:
            self._run(self._stop())
            self._server = None

    def _run(self, job):
        return asyncio.run_coroutine_threadsafe(job, self._loop).result(60)


def words(code, value):
    data = struct.pack(f">{code}", value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


class ModbusPlc(_OnALoop):
    """Holding registers 0 and 1 hold the suspended solids.

    `functions` are the codes of the requests that it has had.
    """

    def __init__(self, holding=(), inputs=(0,), coils=(False,)):
        self.port, self.functions = free_port(), set()
        self._ss, self._tables = 10.0, (list(coils), list(holding), list(inputs))

    def section(self, period_s):
        registers = [{"id": "clear", "parameter": "ss", "address": 0, "type": "float32"}]
        return {"modbus": [{"host": "127.0.0.1", "port": self.port, "period_s": period_s, "registers": registers}]}

    def set(self, ss):
        self._ss = ss
        if self._server:
            self._run(self._server.async_setValues(1, 16, 0, words("f", ss)))

    async def _start(self):
        coils, holding, inputs = self._tables
        bits = ([SimData(0, values=coils, datatype=DataType.BITS)] for _ in range(2))
        numbers = (
            [SimData(0, values=own, datatype=DataType.REGISTERS)] for own in (words("f", self._ss) + holding, inputs)
        )
        server = ModbusTcpServer(
            SimDevice(1, (*bits, *numbers)), address=("127.0.0.1", self.port), trace_pdu=self._note
        )
        await server.serve_forever(background=True)
        return server

    async def _stop(self):
        await self._server.shutdown()

    def _note(self, is_sent, pdu):
        self.functions |= set() if is_sent else {pdu.function_code}
        return pdu


@cache
def identity(name):
    """A key and a self-signed certificate, as PEM."""
    key, usages = cert_gen.generate_private_key(), [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(
        key, name, {}, [x509.UniformResourceIdentifier(f"urn:{name}")], usages
    )
    return cert_gen.dump_private_key_as_pem(key), certificate.public_bytes(serialization.Encoding.PEM)


class OpcPlc(_OnALoop):
    """It takes only an encrypted connection with a login. Its namespace has another number after each restart."""

    def __init__(self, folder):
        self.url, self._folder, self._ss, self._starts = f"opc.tcp://127.0.0.1:{free_port()}", folder, 10.0, 0
        for name in ("plc", "service", "stranger"):
            for suffix, data in zip((".key.pem", ".pem"), identity(name), strict=True):
                (folder / f"{name}{suffix}").write_bytes(data)
        (folder / "password").write_text("s3cret\n")

    def section(self, period_s):
        files = {
            "password_file": "password",
            "cert_file": "service.pem",
            "key_file": "service.key.pem",
            "server_cert_file": "plc.pem",
        }
        nodes = [{"id": "clear", "parameter": "ss", "node": "nsu=urn:plant;s=AIT7"}]
        link = {"url": self.url, "period_s": period_s, "username": "reader", "nodes": nodes}
        return {"opcua": [link | {key: str(self._folder / name) for key, name in files.items()}]}

    def set(self, ss, status=ua.StatusCodes.Good):
        self._ss = ss
        if self._server:
            value = ua.DataValue(ua.Variant(float(ss), ua.VariantType.Float), ua.StatusCode(status))
            self._run(self._server.write_attribute_value(self._node.nodeid, value))

    def get_user(self, _server, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if (username, password) == ("reader", "s3cret") else None

    async def _start(self):
        server, self._starts = Server(user_manager=self), self._starts + 1
        await server.init()
        server.set_endpoint(self.url)
        await server.set_application_uri("urn:plc")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        await server.load_certificate(self._folder / "plc.pem")
        await server.load_private_key(self._folder / "plc.key.pem")
        for number in range(self._starts):
            await server.register_namespace(f"urn:other:{number}")
        own = await server.register_namespace("urn:plant")
        self._node = await server.nodes.objects.add_variable(
            ua.NodeId("AIT7", own), "AIT7", float(self._ss), ua.VariantType.Float
        )
        await server.start()
        return server

    async def _stop(self):
        await self._server.stop()


def field(number, value):
    """One field of a protocol buffer, written without the library that the product reads it with."""

    def varint(whole):
        return bytes([whole]) if whole < 128 else bytes([whole & 127 | 128]) + varint(whole >> 7)

    if isinstance(value, float):
        return varint(number << 3 | 5) + struct.pack("<f", value)
    return (
        varint(number << 3 | 2) + varint(len(value)) + value
        if isinstance(value, bytes)
        else varint(number << 3) + varint(value)
    )


def metric(value=None, name=None, alias=None, datatype=None, quality=None, is_null=None, is_historical=None):
    place = 12 if isinstance(value, float) else 14 if isinstance(value, bool) else 11 if datatype in (4, 8) else 10
    properties = None if quality is None else field(1, b"Quality") + field(2, field(1, 3) + field(3, quality))
    parts = {
        1: name and name.encode(),
        2: alias,
        4: datatype,
        5: is_historical,
        7: is_null,
        9: properties,
        place: value,
    }
    return field(2, b"".join(field(number, own) for number, own in parts.items() if own is not None))


class EdgeNode:
    """It sends the suspended solids of device `plant` by an alias, which is another after each restart."""

    def __init__(self, broker):
        self._port, self._ss, self._starts, self._paho, self.commands = broker.port, 10.0, 0, None, []

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def section(self, _period_s, **options):
        metrics = [{"id": "clear", "parameter": "ss", "device": "plant", "name": "Clear/TSS"}]
        return {"sparkplug": [{"group": "mine", "node": "plc-1", "metrics": metrics, **options}]}

    def start(self):
        self._starts += 1
        self._paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self._paho.will_set("spBv1.0/mine/NDEATH/plc-1", self._session(), qos=1)
        self._paho.on_message = self._obey
        self._paho.connect("127.0.0.1", self._port)
        self._paho.subscribe("spBv1.0/mine/NCMD/plc-1")
        self._paho.loop_start()
        self.birth()
        # The broker has passed the births on once it acknowledges what came after them.
        self._paho.publish("born", qos=1).wait_for_publish(10)

    def birth(self):
        self._sequence = -1
        self._send("NBIRTH/plc-1", self._session())
        others = metric(7.0, "Clear/pH", 100 - self._starts, 9)
        self._send("DBIRTH/plc-1/plant", others + metric(float(self._ss), "Clear/TSS", self._starts, 9))

    def stop(self):
        """Without a goodbye, so that the broker sends its will."""
        if self._paho:
            self._paho.loop_stop()
            self._paho.socket().close()
            self._paho = None

    def set(self, ss, quality=None):
        self._ss = ss
        if self._paho:
            self._send("DDATA/plc-1/plant", metric(float(ss), alias=self._starts, quality=quality)).wait_for_publish(10)

    def _obey(self, _client, _userdata, message):
        self.commands.append(message.payload)
        if metric(True, "Node Control/Rebirth", datatype=11) in message.payload:
            self.birth()

    def _session(self):
        return metric(self._starts, "bdSeq", datatype=8)

    def _send(self, topic, metrics):
        self._sequence = (self._sequence + 1) % 256
        return self._paho.publish(f"spBv1.0/mine/{topic}", metrics + field(3, self._sequence))


def plc_of(kind, folder, broker):
    return ModbusPlc() if kind == "modbus" else OpcPlc(folder) if kind == "opcua" else EdgeNode(broker)
