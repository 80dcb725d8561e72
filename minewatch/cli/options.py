"""What the commands share."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from minewatch.settings.site import Site

SiteFile = Annotated[Path, typer.Option("--config", "-c", metavar="SITE", help="The site file.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object a line, instead of a table.")]
From = Annotated[
    str | None, typer.Option("--from", "--start", "--since", metavar="TIME", help="Start at this date or time.")
]
To = Annotated[
    str | None, typer.Option("--to", "--end", "--until", metavar="TIME", help="End just before this date or time.")
]
NodeId = Annotated[
    str | None, typer.Option("--node", metavar="ID", help="Act as this picker node, from `nodes` in the site file.")
]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result to this .png, .svg or .pdf file.")]
EventsPlot = Annotated[
    Path | None,
    typer.Option("--plot", metavar="FILE", help="Draw a map and a record section to this .png, .svg or .pdf file."),
]
PlotEvent = Annotated[
    str | None,
    typer.Option("--plot-event", metavar="ID", help="The event whose record section is drawn. Default: the largest."),
]
SITE_FILE = Path("site.yaml")


def open_site(
    path: Path, log_level: int = logging.WARNING, node: str | None = None, *, tells_doubts: bool = True
) -> "Site":
    from minewatch.adapters.files.site_file import load_site
    from minewatch.logs import log, log_to_stderr
    from minewatch.offline.checks.doubtful_seismic import seismic_doubts

    log_to_stderr(log_level)
    site = load_site(path)
    for doubt in seismic_doubts(site.seismic) if site.seismic and tells_doubts else ():
        log.warning(doubt, file=str(path))
    return site.on_node(node) if node else site


def positive(value: float | None) -> float | None:
    if value is not None and not value > 0:
        raise typer.BadParameter("must be above 0")
    return value
