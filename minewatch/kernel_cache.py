"""Compile kernels, and keep them on disk in place of numba's own files. All use of its private parts is here.

numba's cache fails where nothing is writable, stops the program at a file that a power cut has truncated, and misses
a change to a kernel that a cached one calls. Here each file carries a checksum over its contents and over the source
that it was compiled from. One that does not match is compiled again.
"""

import hashlib
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

from minewatch.cache_folder import cache_folder
from minewatch.logs import log
from minewatch.version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
# Only these hold kernels.
_IMPORT = re.compile(rb"^from minewatch\.((?:solvers|adapters)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_VERSIONS = f"{__version__} {numba.__version__} {llvmlite.__version__} {np.__version__} {sys.version_info[:2]}"
# The option that turns off reference counting. With counting, a site in layers or a profile needs three times the CPU.
UNCOUNTED = {"_nrt": False}


def compiled(function: _Function, **options: object) -> _Function:
    """`numba.njit`, with no GIL and with numpy's handling of errors. Never pass `cache`."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)(function)
    dispatcher._cache = _Cache(function)
    return cast(_Function, dispatcher)


class _Cache(NullCache):  # type: ignore[misc]
    """The interface is that of a numba dispatcher's `_cache`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.removeprefix('minewatch.')}.{function.__name__}"
        self._stamp = _stamp(Path(function.__code__.co_filename))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):
                held = (folder / name).read_bytes()
                if held[:32] == self._checksum(held[32:]):
                    saved_signature, reduced = pickle.loads(held[32:])
                    if saved_signature == signature:
                        return CompileResult._rebuild(context, *reduced)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        body = dumps((signature, result._reduce()))
        path = _folders()[-1] / self._file_name(signature, result.codegen)
        scratch = path.with_suffix(f".{os.getpid()}.new")
        try:
            scratch.write_bytes(self._checksum(body) + body)
            scratch.replace(path)
        except OSError as error:
            with suppress(OSError):
                scratch.unlink()
            _warn_once(path.parent, error.strerror)

    def _file_name(self, signature: Any, codegen: Any) -> str:
        """A new release writes over the old one's files, so the folder does not grow."""
        variant = repr((signature, codegen.magic_tuple(), sys.version_info[:2]))
        return f"{self._name}.{hashlib.sha256(variant.encode()).hexdigest()[:16]}.kernel"

    def _checksum(self, body: bytes) -> bytes:
        return hashlib.sha256(self._stamp + body).digest()


@cache
def _folders() -> tuple[Path, ...]:
    """Those to read, up to the first that can be written. A read-only installation may hold compiled kernels."""
    given = os.environ.get("NUMBA_CACHE_DIR")
    folders = (
        *([Path(given, "minewatch")] if given else []),
        _PACKAGE / "solvers/__pycache__",
        cache_folder() / "kernels",
    )
    for count, folder in enumerate(folders, start=1):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folders[:count]
    return folders


@cache
def _warn_once(folder: Path, reason: str) -> None:
    advice = "set CACHE_DIRECTORY to a writable folder"
    log.warning(f"kernels cannot be cached, so each start compiles them: {advice}", folder=str(folder), reason=reason)


@cache
def _stamp(path: Path) -> bytes:
    """Of the module, and of each solver and adapter that it imports, however indirectly."""
    digests, todo = dict[Path, bytes](), [path]
    while todo:
        if (module := todo.pop()) not in digests:
            digests[module], imported = _read(module)
            todo += imported
    return hashlib.sha256(_VERSIONS.encode() + b"".join(sorted(digests.values()))).digest()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    try:
        source = path.read_bytes()
    except OSError:
        # With no source to compare, nothing that is cached can be trusted.
        return os.urandom(32), []
    imported = []
    for dotted, names in _IMPORT.findall(source):
        place = _PACKAGE.joinpath(*dotted.decode().split("."))
        if place.is_dir():
            imported += [place / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names.decode()))]
        else:
            imported.append(place.with_suffix(".py"))
    return hashlib.sha256(source).digest(), [module for module in imported if module.is_file()]
