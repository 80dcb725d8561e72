"""Write a site file and a sensor table to start from."""

from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from minewatch.adapters.files.text_files import unwritable
from minewatch.errors import InputError


def write_starter(site_file: Path) -> Iterator[Path]:
    """Yields each file that it has written. An existing sensor table is kept."""
    if site_file.exists():
        raise InputError(f"{site_file}: exists already: name another folder, or remove it")
    for name, target in (("site.yaml", site_file), ("sensors.csv", site_file.with_name("sensors.csv"))):
        if target.exists():
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes((files("minewatch.offline") / "starter" / name).read_bytes())
        except OSError as error:
            raise unwritable(target, error) from None
        yield target
