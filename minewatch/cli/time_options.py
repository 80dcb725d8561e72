"""Times as people type them in options."""

from minewatch.errors import InputError
from minewatch.records.times import LATEST_NS, parse_typed_time
from minewatch.settings.site import Site


def moment_ns(site: Site, option: str, text: str) -> int:
    try:
        return parse_typed_time(text, site.zone)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def span_ns(site: Site, start: str | None, stop: str | None) -> tuple[int, int]:
    start_ns = moment_ns(site, "--from", start) if start else -LATEST_NS
    stop_ns = moment_ns(site, "--to", stop) if stop else LATEST_NS
    if start_ns >= stop_ns:
        raise InputError("--from must come before --to")
    return start_ns, stop_ns
