"""The sections of the site file that say where other programs are."""

import re
from contextlib import suppress
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from minewatch.settings.base import Name, Port, Positive, Settings, SitePath


def _station(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9*-]*_[A-Za-z0-9-]+", name):
        raise ValueError(f'write "{name}" as NETWORK_STATION, such as MW_S01')
    return name


# No message below repeats what was written, since a secret may be part of it.


def _http_url(url: str) -> str:
    if re.search(r"[@?#]", url):
        raise ValueError("keep credentials and queries out of the address: use `password_file` or `token_file`")
    try:
        parts = urlsplit(url)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or re.search(r"[\s&]", url.strip()):
        raise ValueError("write the address as http://host:8086 or https://host:8086")
    return url.strip().rstrip("/")


def _host(name: object) -> object:
    if isinstance(name, str) and (re.search(r"[@/?=\s]", name) or name.count(":") == 1 or len(name) > 100):
        raise ValueError("write the host's name or address alone, with no scheme, port or credentials")
    return name


Host = Annotated[Name, BeforeValidator(_host)]


class Link(Settings):
    @model_validator(mode="before")
    @classmethod
    def _repeats_no_secret(cls, given: object) -> object:
        if isinstance(given, str):
            raise ValueError(f"should be a mapping of keys to values, such as {{{cls._example()}}}")
        return given

    @classmethod
    def _example(cls) -> str:
        return 'url: "http://host:8086", database: mine' if "url" in cls.model_fields else "host: 127.0.0.1"


class Certificates(Link):
    """PEM files. `key_file` can be left out if `cert_file` holds the key too."""

    ca_file: SitePath | None = None
    cert_file: SitePath | None = None
    key_file: SitePath | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs `cert_file`, the certificate that it belongs to")
        return self


class Mqtt(Certificates):
    host: Host = "127.0.0.1"
    port: Port = 1883
    tls: bool = False
    client_id: Name | None = None
    username: Name | None = None
    password_file: SitePath | None = None

    @model_validator(mode="before")
    @classmethod
    def _certificates_mean_tls(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        given = {"tls": bool(given.get("ca_file") or given.get("cert_file"))} | given
        with suppress(ValidationError):
            if TypeAdapter(bool).validate_python(given["tls"]):
                return {"port": 8883} | given
        return given

    @model_validator(mode="after")
    def _certificates_are_used(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given but `tls` is off: remove one or the other")
        return self


class SeedLink(Link):
    """With `journal`, its records go to disk. Otherwise, what a restart needs is asked for again from the server."""

    host: Host = "127.0.0.1"
    port: Port = 18000
    protocol: Annotated[int, Field(ge=3, le=4)] | None = None
    stations: tuple[Annotated[str, AfterValidator(_station)], ...] | None = None
    timeout_s: Positive = 30
    journal: bool = False

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


class Folder(Settings):
    """A file has been written to its end once it has not changed for `settle_s`. `source` is as for `replay`."""

    path: SitePath
    pattern: Name = "*"
    settle_s: Positive = Field(2, le=3600)
    source: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_path_alone(cls, given: object) -> object:
        return {"path": given} if isinstance(given, str) else given


class InfluxDb(Certificates):
    url: Annotated[str, AfterValidator(_http_url)]
    database: Name | None = None
    retention_policy: Name | None = None
    username: Name | None = None
    password_file: SitePath | None = None
    org: Name | None = None
    bucket: Name | None = None
    token_file: SitePath | None = None

    @model_validator(mode="after")
    def _one_version(self) -> Self:
        if (self.database is None) == (self.bucket is None):
            raise ValueError("give `database` for InfluxDB 1.x, or `bucket` for 2.x and 3.x")
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("certificates are given, so `url` should start with https://")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "https"

    @property
    def api(self) -> Literal["v1", "v2"]:
        return "v1" if self.bucket is None else "v2"


class Http(Settings):
    """`allowed_hosts` are the names by which a browser may ask, beyond `localhost` and plain addresses."""

    host: Name = "127.0.0.1"
    port: Port = 8750
    allowed_hosts: tuple[Host, ...] = ()
    login_to_read: bool = False
    cert_file: SitePath | None = None
    key_file: SitePath | None = None

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("`key_file` needs `cert_file`, the certificate that it belongs to")
        return self
