"""`minewatch run`."""

import logging
from typing import TYPE_CHECKING, Annotated

import typer

from minewatch.cli.options import SITE_FILE, SiteFile, open_site

if TYPE_CHECKING:
    from minewatch.settings.site import Site


def run(
    config: SiteFile = SITE_FILE,
    node: Annotated[str | None, typer.Option(metavar="ID", help="Run as this picker node of the site file.")] = None,
) -> None:
    """Run the service, until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""

    def load() -> "Site":
        site = open_site(config, logging.INFO)
        return site.on_node(node) if node else site

    site = load()
    from minewatch.daemon.supervisor import run_service

    run_service(site, load)
