"""Where a process may keep what it can work out again."""

import os
from pathlib import Path


def cache_folder() -> Path:
    """The one that systemd gives a service, or else the user's. It need not exist or be writable."""
    if given := os.environ.get("CACHE_DIRECTORY"):
        return Path(given.split(":")[0])
    home = os.path.expanduser("~")  # noqa: PTH111
    # With no home "~" stays as it is, and must not become a folder of that name.
    return Path(
        os.environ.get("XDG_CACHE_HOME") or Path("/nonexistent" if home == "~" else home, ".cache"), "minewatch"
    )
