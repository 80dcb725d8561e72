"""Real-time microseismic location and water-reuse scheduling for mines.

The names in `__all__` are the public Python API. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from minewatch.errors import InputError
from minewatch.version import __version__

if TYPE_CHECKING:
    from minewatch.api import load_site, locate, replay, schedule

__all__ = ["InputError", "__version__", "load_site", "locate", "replay", "schedule"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command line answers quickly.
    if name in __all__:
        return getattr(import_module("minewatch.api"), name)
    raise AttributeError(f"module 'minewatch' has no attribute {name!r}")
