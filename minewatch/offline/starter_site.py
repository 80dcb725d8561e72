"""A site file and a sensor table to start from."""

from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from minewatch.adapters.files.text_files import unwritable
from minewatch.errors import InputError


def site_text(name: str, *, water: bool) -> str:
    return _template("site.yaml").replace("site: my-mine", f"site: {name}") + _template("water.yaml") * water


def sensor_table_text(sensitivity: object = "", natural_hz: object = "") -> str:
    """The instrument's columns are empty unless given, because a made-up sensitivity gives false magnitudes."""
    return _template("sensors.csv").replace(",,\n", f",{sensitivity},{natural_hz}\n")


def require_absent(paths: Iterable[Path]) -> None:
    for path in paths:
        try:
            exists = path.exists()
        except OSError as error:
            raise unwritable(path, error) from None
        if exists:
            raise InputError(f"{path}: exists already, and `init` overwrites nothing: name another folder")


def write_file(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise unwritable(path, error) from None


def _template(name: str) -> str:
    return (files("minewatch.offline") / "starter" / name).read_text(encoding="utf-8")
