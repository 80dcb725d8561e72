"""`minewatch run`."""

import logging

from minewatch.cli.options import SITE_FILE, SiteFile, open_site


def run(config: SiteFile = SITE_FILE) -> None:
    """Run the service, until SIGTERM or Ctrl-C."""
    site = open_site(config, logging.INFO)
    from minewatch.daemon.service import run_service

    run_service(site)
