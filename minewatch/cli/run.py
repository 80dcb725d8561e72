"""`minewatch run`."""

import logging
from functools import partial

from minewatch.cli.options import SITE_FILE, NodeId, SiteFile, open_site


def run(config: SiteFile = SITE_FILE, node: NodeId = None) -> None:
    """Run the service, until SIGTERM or Ctrl-C. SIGHUP reloads the site file."""
    load = partial(open_site, config, logging.INFO, node)
    site = load()
    from minewatch.daemon.supervisor import run_service

    run_service(site, load)
