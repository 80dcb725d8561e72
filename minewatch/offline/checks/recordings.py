"""What a replay or the service would take from some files: which channel feeds which sensor, and what is left over."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from minewatch.adapters.files.recordings.recording import Recording
from minewatch.adapters.inputs.validation import Validator
from minewatch.records.text import counted
from minewatch.settings.site import Site


def check_recordings(site: Site, paths: Sequence[Path]) -> Iterator[tuple[str, str, str]]:
    """As rows of `check`. A file that cannot be read fails, and the others are still looked at."""
    with closing(Recording(paths, Validator(site), keeps_faults=True)) as recording:
        files, uses, picked = recording.index.files, recording.index.uses(), recording.index.first_picks
    if not files:
        yield "files", "failed", f"there is no file in {', '.join(map(str, paths))}"
    for path, content in files.items():
        if content.fault:
            yield "file", "failed", content.fault
        elif not content.channels:
            yield (
                "file",
                "ok" if content.used else "warning",
                f"{path} gives {counted(content.used, 'pick or reading', 'picks or readings')}",
            )
    for channel, use in uses.items():
        detail = f"sensor {use.sensor}" if use.sensor else "not used"
        yield f"channel {channel}", "warning" if use.in_doubt else "ok", detail + f": {use.remark}" * bool(use.remark)
    fed = {use.sensor for use in uses.values() if use.sensor} | picked.keys()
    if uses and not fed:
        yield (
            "sensors",
            "failed",
            "no channel belongs to a sensor of this site: name the sensors by their station codes, "
            "or give the sensor table a `channels` column",
        )
    elif fed and site.seismic and (idle := [sensor.id for sensor in site.seismic.sensors if sensor.id not in fed]):
        yield "sensors", "warning", f"the files hold nothing for {', '.join(idle)}"
