"""The top level of the site file."""

import os
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from minewatch.errors import InputError
from minewatch.settings.base import Name, Settings, SitePath, require_unique
from minewatch.settings.connections import Folder, Http, InfluxDb, Mqtt, SeedLink
from minewatch.settings.notify import Target
from minewatch.settings.picker_nodes import Node
from minewatch.settings.plc import Modbus, OpcUa, Sparkplug
from minewatch.settings.seismic import Seismic
from minewatch.settings.table_format import Tables, ZoneName
from minewatch.settings.water import Water

_BESIDE_WAVEFORMS_MB = 4000


class Site(Settings):
    """One mine's settings."""

    site: Name
    state_dir: SitePath = Field(Path("state"), validate_default=True)
    max_store_mb: float | None = Field(None, ge=1, le=1e9)
    timezone: ZoneName | None = None
    tables: Tables = Tables()
    seismic: Seismic | None = None
    water: Water | None = None
    mqtt: Mqtt | None = None
    seedlink: tuple[SeedLink, ...] = ()
    modbus: tuple[Modbus, ...] = ()
    opcua: tuple[OpcUa, ...] = ()
    sparkplug: tuple[Sparkplug, ...] = ()
    folders: tuple[Folder, ...] = ()
    influxdb: InfluxDb | None = None
    notify: tuple[Target, ...] = Field((), max_length=100)
    http: Http | None = None
    nodes: tuple[Node, ...] = ()
    _node: Node | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _takes_systemds_folder(cls, given: object, info: ValidationInfo) -> object:
        """Unless there is state beside the site file already."""
        offered = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
        if offered and isinstance(given, dict) and not Path((info.context or {}).get("folder", ""), "state").exists():
            return {"state_dir": offered} | given
        return given

    @model_validator(mode="after")
    def _watches_something(self) -> Self:
        if self.seismic is None and self.water is None:
            raise ValueError("add a `seismic` section, a `water` section or both")
        require_unique("folder", (str(folder.path) for folder in self.folders))
        if inside := next((f.path for f in self.folders if self.state_dir.is_relative_to(f.path)), None):
            raise ValueError(f"the watched folder {inside} holds `state_dir`: give the exports a folder of their own")
        if self.seedlink and self.seismic is None:
            raise ValueError("`seedlink` needs a `seismic` section")
        if self.seismic and self.timezone is None and any(entry.is_timed for entry in self.seismic.blasting):
            raise ValueError("blasting times follow the local clock: set `timezone`, such as UTC or Australia/Perth")
        if self.seismic and self.water is None and any(not rule.meters for rule in self.seismic.rules.inrush):
            raise ValueError("an `inrush` rule needs `meters`, or a `water` section for the plant's inflow")
        if self.water and self.water.follows_the_clock and self.timezone is None:
            raise ValueError("tariff periods, seasons and `daily` factors follow the local clock: set `timezone`")
        return self

    @model_validator(mode="after")
    def _targets_name_known_zones(self) -> Self:
        require_unique("notify target", (target.id for target in self.notify if target.id))
        zones = [zone.id for zone in self.seismic.zones] if self.seismic else []
        if strangers := [name for target in self.notify for name in target.zones if name not in zones]:
            raise ValueError(f'`notify` names zone "{strangers[0]}", but `zones` has {", ".join(zones) or "none"}')
        return self

    @model_validator(mode="after")
    def _plc_values_fit_the_plant(self) -> Self:
        if self.sparkplug and self.mqtt is None:
            raise ValueError("`sparkplug` needs `mqtt`, the broker that its edge nodes publish to")
        require_unique("edge node", (node.name for node in self.sparkplug))
        for link in self.plcs:
            if self.water is None:
                raise ValueError(f"{link.name} gives water readings, which need a `water` section")
            for point in link.points:
                self.water.require_readable(link.name, point.id, {point.parameter: point.unit})
        return self

    @model_validator(mode="after")
    def _nodes_share_out_sensors(self) -> Self:
        if self.nodes and not (self.seismic and self.mqtt):
            raise ValueError("`nodes` needs a `seismic` section, and `mqtt` for their picks")
        require_unique("node", (node.id for node in self.nodes))
        free = {sensor.id for sensor in self.seismic.sensors} if self.seismic else set()
        for node in self.nodes:
            for name in node.sensors:
                if name not in free:
                    raise ValueError(
                        f'node {node.id} has sensor "{name}", which is listed twice or not in the sensor table'
                    )
                free.remove(name)
        return self

    def on_node(self, name: str) -> "Site":
        """The site as that picker node runs it: with its own connections and store, and no plant."""
        node = next((node for node in self.nodes if node.id == name), None)
        if node is None or self.mqtt is None:
            raise InputError(
                f'there is no node "{name}": `nodes` has {", ".join(node.id for node in self.nodes) or "none"}'
            )
        mqtt = node.mqtt or self.mqtt.model_copy(update={"client_id": None})
        own = {"state_dir": self.state_dir / "nodes" / name, "seedlink": node.seedlink, "mqtt": mqtt, "http": node.http}
        site = self.model_copy(
            update={
                **own,
                "water": None,
                "influxdb": None,
                "folders": (),
                "notify": (),
                "modbus": (),
                "opcua": (),
                "sparkplug": (),
            }
        )
        site._node = node
        return site

    def at(self, time_ns: int) -> "Site":
        """With each sensor as it was at that time."""
        return self.model_copy(update={"seismic": self.seismic.at(time_ns)}) if self.seismic else self

    @property
    def plcs(self) -> tuple[Modbus | OpcUa | Sparkplug, ...]:
        return *self.modbus, *self.opcua, *self.sparkplug

    @property
    def node(self) -> Node | None:
        return self._node

    @property
    def own_sensors(self) -> list[str]:
        """Those whose waveforms are picked on this computer."""
        if self.node:
            return list(self.node.sensors)
        elsewhere = {name for node in self.nodes for name in node.sensors}
        return [sensor.id for sensor in self.seismic.sensors if sensor.id not in elsewhere] if self.seismic else []

    @property
    def store_cap_bytes(self) -> int:
        usual_mb = _BESIDE_WAVEFORMS_MB + (self.seismic.keep_waveforms_mb if self.seismic else 0)
        return round(1e6 * (self.max_store_mb or usual_mb))

    @property
    def zone(self) -> ZoneInfo | None:
        """The zone of the tariff, of daily demand, of blasting, and of times that are written without one."""
        return ZoneInfo(self.timezone) if self.timezone else None


def seismic_of(site: Site) -> Seismic:
    if site.seismic is None:
        raise InputError("the site file has no `seismic` section, which this command needs")
    return site.seismic
