"""The sections of the site file that say which values to read from a PLC: over Modbus TCP, OPC UA or Sparkplug B."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from minewatch.settings.base import Name, Port, Settings, SitePath
from minewatch.settings.connections import Host, Link
from minewatch.settings.water_probes import Parameter, Scaled

_MOST_POINTS = 1000
Seconds = Annotated[float, Field(ge=0.1, le=3600)]
# The `struct` code of each type of register.
REGISTER_TYPES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}


class Point(Scaled):
    """One value in a PLC, and the tank, pump, user or meter whose reading it is."""

    id: Name
    parameter: Parameter


class Register(Point):
    address: Annotated[int, Field(ge=0, le=65535)]
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32", "float64"] = "uint16"
    word_order: Literal["big", "little"] = "big"
    byte_order: Literal["big", "little"] = "big"
    bit: Annotated[int, Field(ge=0, le=15)] | None = None

    @model_validator(mode="after")
    def _bit_is_of_one_register(self) -> Self:
        if self.bit is not None and (self.type != "uint16" or self.table in ("coil", "discrete")):
            raise ValueError(
                "`bit` reads one bit of a holding or input register: leave out `type`, "
                "and use one of those two as `table`"
            )
        return self


class Modbus(Link):
    host: Host = "127.0.0.1"
    port: Port = 502
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    period_s: Seconds = 5
    timeout_s: Seconds = 3
    registers: tuple[Register, ...] = Field(min_length=1, max_length=_MOST_POINTS)

    @property
    def name(self) -> str:
        return f"modbus {self.host}:{self.port}" + f" device {self.device_id}" * (self.device_id != 1)

    @property
    def points(self) -> tuple[Point, ...]:
        return self.registers


def _opc_url(url: str) -> str:
    """The message does not repeat what was written, since a secret may be part of it."""
    if (
        not re.fullmatch(r"opc\.tcp://([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}(/[!-?A-~]*)?", url)
        or int(re.findall(r":(\d+)(?:/|$)", url)[0]) > 65535
    ):
        raise ValueError("write the address as opc.tcp://host:4840, and give a login as `username` and `password_file`")
    return url


def _node_id(text: str) -> str:
    if not re.fullmatch(r"(ns=\d{1,4};|nsu=[^;]+;)?(i=\d{1,9}|[sgb]=.+)", text):
        raise ValueError(
            f'"{text[:60]}" is not an OPC UA node id: write it as ns=2;s=Plant.AIT7, or as nsu=urn:plant;i=1207'
        )
    return text


class OpcNode(Point):
    node: Annotated[str, Field(max_length=1000), AfterValidator(_node_id)]


class OpcUa(Link):
    """With `cert_file`, the connection is signed and encrypted, and the server must hold `server_cert_file`'s key."""

    url: Annotated[str, AfterValidator(_opc_url)]
    period_s: Seconds = 5
    timeout_s: Seconds = 3
    username: Name | None = None
    password_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None
    server_cert_file: SitePath | None = None
    policy: Literal["basic256sha256", "aes128sha256rsaoaep", "aes256sha256rsapss"] = "basic256sha256"
    nodes: tuple[OpcNode, ...] = Field(min_length=1, max_length=_MOST_POINTS)

    @classmethod
    def _example(cls) -> str:
        return 'url: "opc.tcp://host:4840"'

    @model_validator(mode="after")
    def _certificates_go_together(self) -> Self:
        if len({file is None for file in (self.cert_file, self.key_file, self.server_cert_file)}) > 1:
            raise ValueError("a secure connection needs all of `cert_file`, `key_file` and `server_cert_file`")
        return self

    @property
    def name(self) -> str:
        return f"opcua {self.url.removeprefix('opc.tcp://')}"

    @property
    def points(self) -> tuple[Point, ...]:
        return self.nodes


def _topic_level(name: str) -> str:
    if re.search("[/+#]", name):
        raise ValueError("a Sparkplug id must not contain /, + or #")
    return name


_SparkplugId = Annotated[Name, AfterValidator(_topic_level)]


class Metric(Point):
    """Without a `device`, it is the edge node's own."""

    name: Annotated[str, Field(min_length=1, max_length=1000)]
    device: _SparkplugId | None = None


class Sparkplug(Settings):
    group: _SparkplugId
    node: _SparkplugId
    request_rebirth: bool = False
    metrics: tuple[Metric, ...] = Field(min_length=1, max_length=_MOST_POINTS)

    @property
    def name(self) -> str:
        return f"sparkplug {self.group}/{self.node}"

    @property
    def points(self) -> tuple[Point, ...]:
        return self.metrics

    @property
    def topics(self) -> list[str]:
        """All that an edge node publishes, and not the commands to it."""
        own = [f"spBv1.0/{self.group}/N{kind}/{self.node}" for kind in ("BIRTH", "DATA", "DEATH")]
        return own + [f"spBv1.0/{self.group}/D{kind}/{self.node}/+" for kind in ("BIRTH", "DATA", "DEATH")]
