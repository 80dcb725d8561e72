"""`minewatch init`."""

import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

from minewatch.cli.options import SITE_FILE
from minewatch.cli.printing import Printer
from minewatch.offline.starter_site import require_absent, sensor_table_text, site_text, write_file

_SENSORS, _RECORDING, _SOURCES = "sensors.csv", "practice.mseed", "practice-sources.csv"


def run_init(site_file: Path, *, water: bool, practice: bool, as_json: bool) -> None:
    printer = Printer(as_json=as_json)
    for path, content in (_practice_files if practice else _starter_files)(site_file, water=water):
        write_file(path, content)
        printer.line({"wrote": str(path)}, f"wrote {path}")
    if not as_json:
        print("", *_next_steps(site_file, water=water, practice=practice), sep="\n", file=sys.stderr)


def _starter_files(site_file: Path, *, water: bool) -> Iterator[tuple[Path, bytes]]:
    """A sensor table that is there already is the mine's own, and is kept."""
    require_absent([site_file])
    yield site_file, site_text("my-mine", water=water).encode()
    if not (table := site_file.with_name(_SENSORS)).exists():
        yield table, sensor_table_text().encode()


def _practice_files(site_file: Path, *, water: bool) -> Iterator[tuple[Path, bytes]]:
    """Each must be written before the next is asked for, because the recording is made for the site as it loads."""
    from minewatch.adapters.files.site_file import load_site
    from minewatch.settings.site import seismic_of
    from minewatch.simulator.mine import GEOPHONE
    from minewatch.simulator.practice import practice_recording, true_sources_csv

    table, recording, sources = map(site_file.with_name, (_SENSORS, _RECORDING, _SOURCES))
    require_absent([site_file, table, recording, sources])
    yield site_file, site_text("practice", water=water).encode()
    yield table, sensor_table_text(f"{GEOPHONE['sensitivity']:g}", f"{GEOPHONE['natural_hz']:g}").encode()
    yield recording, practice_recording(seismic_of(load_site(site_file)))
    yield sources, true_sources_csv().encode()


def _next_steps(site_file: Path, *, water: bool, practice: bool) -> Iterator[str]:
    option = "" if site_file.name == SITE_FILE.name else f" -c {shlex.quote(site_file.name)}"
    if practice:
        yield f"This mine and its recording are simulated. {_SOURCES} says where the events really are."
        yield "To locate them:"
    else:
        yield f"Put your own sensors in {_SENSORS}, and your `volume` and `velocity` in {site_file.name}."
        if water:
            yield "The `water` section is only an example: describe your own plant there."
        yield "Then check the site, and locate the events in a recording:"
    if site_file.parent != Path():
        yield f"  cd {shlex.quote(str(site_file.parent))}"
    yield f"  minewatch check{option}"
    yield f"  minewatch replay{option} {_RECORDING if practice else 'RECORDING'} --plot events.png"
    if water:
        yield f"To see a water plan: minewatch schedule{option}"
    if not practice:
        yield "If you have no recording at hand, `minewatch init practice --practice` writes a simulated one."
