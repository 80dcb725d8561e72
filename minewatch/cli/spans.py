"""Times as people type them in options."""

import re

from minewatch.errors import InputError
from minewatch.settings.site import Site
from minewatch.times import LATEST_NS, parse_time


def moment_ns(site: Site, option: str, text: str) -> int:
    """A date alone is its first moment."""
    try:
        return parse_time(
            f"{text}T00:00{'Z' * (site.zone is None)}" if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else text, site.zone
        )
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def span_ns(site: Site, start: str | None, stop: str | None) -> tuple[int, int]:
    start_ns = moment_ns(site, "--from", start) if start else -LATEST_NS
    stop_ns = moment_ns(site, "--to", stop) if stop else LATEST_NS
    if start_ns >= stop_ns:
        raise InputError("--from must come before --to")
    return start_ns, stop_ns
