"""Write stored events as CSV, QuakeML or JSON."""

from collections.abc import Sequence
from pathlib import Path

from minewatch.adapters.files.text_files import open_output
from minewatch.adapters.inputs.validation import suggestion
from minewatch.adapters.payloads.results import to_json, to_payload
from minewatch.errors import InputError
from minewatch.offline.stored_results import Selection, StoredResults
from minewatch.settings.site import Site, seismic_of

_FORMATS = {
    ".csv": "csv",
    ".xml": "quakeml",
    ".qml": "quakeml",
    ".quakeml": "quakeml",
    ".jsonl": "json",
    ".json": "json",
}


def export_events(
    site: Site, files: Sequence[Path], selection: Selection, form: str | None, output: Path | None
) -> int:
    """Returns how many were written. Without a `form`, the output's suffix chooses it."""
    settings = seismic_of(site)
    names = [zone.id for zone in settings.zones]
    for zone in selection.zones:
        if zone not in names:
            raise InputError(f'--zone "{zone}" is not a zone of this site{suggestion(zone, names)}')
    form = form or _FORMATS.get(output.suffix.lower() if output else "", "csv")
    with StoredResults(site, files) as stored, open_output(output) as file:
        events = stored.events(selection)
        if form == "quakeml":
            from minewatch.adapters.files.xml_formats.quakeml_export import write_quakeml

            count = write_quakeml(events, site.site, settings, file)
        elif form == "csv":
            from minewatch.adapters.files.tables.catalogue_export import write_csv

            count = write_csv(events, settings, file)
        else:
            count = sum(file.write(f"{to_json(to_payload(event))}\n") > 0 for event in events)
    return count
