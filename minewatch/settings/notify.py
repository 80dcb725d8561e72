"""The `notify` section of the site file: who is told of which alerts."""

import hashlib
from typing import Literal, Self

from pydantic import Field, SecretStr, model_validator

from minewatch.records import Level
from minewatch.settings.base import Name, Settings, SitePath

AlertKind = Literal[
    "large_event",
    "activity",
    "inrush",
    "network_silent",
    "sensor_fault",
    "test",
    "zone_event",
    "water_quality",
    "water_drift",
    "water_change",
    "discharge_mean",
    "shortfall",
    "overflow",
    "tank_empty",
    "inflow_surge",
    "faulty_probe",
    "silent_sensor",
    "silent_probe",
    "sensor_timing",
    "implausible_size",
    "calibration_due",
    "link_down",
    "input_refused",
    "unused_channels",
    "file_set_aside",
    "client_id_clash",
    "node_fault",
    "overload",
    "disk_low",
    "data_dropped",
    "bad_settings",
    "pipeline_failed",
    "mine_plan",
]


class Target(Settings):
    """Empty `kinds` or `zones` choose all. With `unacknowledged_s`, it hears only what nobody acknowledges."""

    id: Name | None = None
    url: SecretStr | None = None
    url_file: SitePath | None = None
    level: Level = "warning"
    kinds: tuple[AlertKind, ...] = ()
    zones: tuple[Name, ...] = ()
    unacknowledged_s: float | None = Field(None, gt=0, le=7 * 86_400)
    cleared: bool = False

    @model_validator(mode="before")
    @classmethod
    def _fills_in(cls, given: object) -> object:
        """An address may stand alone. A second list is for critical alerts, unless it says otherwise."""
        given = {"url": given} if isinstance(given, str) else given
        return {"level": "critical"} | given if isinstance(given, dict) and given.get("unacknowledged_s") else given

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.url_file is None):
            raise ValueError("give either `url`, or `url_file` for an address that holds a secret")
        return self

    @property
    def output(self) -> str:
        """Its name in the outbox. That does not depend on its place in the list, and gives no secret away."""
        address = self.url.get_secret_value() if self.url else str(self.url_file)
        identity = repr(self.id or (address, self.unacknowledged_s)).encode(errors="replace")
        return f"notify:{hashlib.sha256(identity).hexdigest()[:12]}"


def by_name(targets: tuple[Target, ...]) -> dict[str, Target]:
    """Under the names that logs and alerts give them. Entries with one address are one target."""
    named: dict[str, tuple[str, Target]] = {}
    for number, target in enumerate(targets, start=1):
        named.setdefault(target.output, (f"notify {target.id or number}", target))
    return dict(named.values())
