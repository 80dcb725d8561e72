"""Compile kernels, and keep them on disk in place of numba's own files.

numba's cache fails where nothing is writable, stops the program at a file that a power cut has truncated, and misses
a change to a kernel that a cached one calls. Here each file carries a checksum over its contents and over the source
that it was compiled from. One that does not match is compiled again.
"""

import fcntl
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps

from minewatch.cache_folder import cache_folder
from minewatch.kernel_linking import linking_whole_kernels
from minewatch.logs import log
from minewatch.version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
# Only these hold kernels.
_IMPORT = re.compile(rb"^from minewatch\.((?:solvers|adapters)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_VERSIONS = f"{__version__} {numba.__version__} {llvmlite.__version__} {np.__version__} {sys.version_info[:2]}"
# The option that turns off reference counting. With counting, a site in layers or a profile needs three times the CPU.
UNCOUNTED = {"_nrt": False}
_LONGEST_WAIT_S = 60
_on_miss: list[Callable[[], None]] = []


def compiled(function: _Function, **options: object) -> _Function:
    """`numba.njit`, with no GIL and with numpy's handling of errors. Never pass `cache`."""
    # Unless it is told, numba gives a function the arithmetic of whichever caller it meets first.
    options = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True} | options
    dispatcher = numba.njit(**options)(function)
    dispatcher.__class__, dispatcher._cache = _Kernel, _Cache(function)
    dispatcher.as_part = numba.njit(no_cpython_wrapper=True, **options)(function)
    return cast(_Function, dispatcher)


@contextmanager
def before_compiling(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` whenever the cache lacks a kernel. The cache is then read again."""
    _on_miss.append(action)
    try:
        yield
    finally:
        _on_miss.remove(action)


def can_save() -> bool:
    return _is_writable(_folders()[-1])


def saved_since(time_s: float) -> int:
    """How many kernels any process has saved since this time of day."""
    with suppress(OSError):
        return sum(path.stat().st_mtime >= time_s for path in _folders()[-1].glob("*.kernel"))
    return 0


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """What Python calls. Other kernels call `as_part`, which is linked into them and is not cached on its own."""

    @property
    def _numba_type_(self) -> Any:
        return self.as_part._numba_type_

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, linking_whole_kernels(self.targetctx.codegen()), self._cache.claims:
            return super().compile(signature)


class _Cache(NullCache):  # type: ignore[misc]
    """The interface is that of a numba dispatcher's `_cache`. `claims` must be closed once a kernel is compiled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.removeprefix('minewatch.')}.{function.__name__}"
        self._stamp = _stamp(Path(function.__code__.co_filename))
        self.claims = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        name = self._file_name(signature, context.codegen())
        if found := self._load(name, signature, context):
            return found
        for action in _on_miss[-1:]:
            action()
        self._claim(name)
        return self._load(name, signature, context)

    def _load(self, name: str, signature: Any, context: Any) -> Any:
        for folder in _folders():
            with suppress(OSError):
                held = (folder / name).read_bytes()
                if held[:32] == self._checksum(held[32:]):
                    saved_signature, reduced = pickle.loads(held[32:])
                    if saved_signature == signature:
                        return CompileResult._rebuild(context, *reduced)
        return None

    def _claim(self, name: str) -> None:
        """Wait for another process that is compiling the same kernel, unless it seems to be stuck."""
        with suppress(OSError):
            path = (_folders()[-1] / name).with_suffix(".claim")
            claim, until_s = self.claims.enter_context(path.open("ab")), time.monotonic() + _LONGEST_WAIT_S
            self.claims.callback(_remove, path)
            while time.monotonic() < until_s:
                with suppress(BlockingIOError):
                    fcntl.flock(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    return
                time.sleep(0.05)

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
            _remove(scratch)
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
        if _is_writable(folder):
            return folders[:count]
    return folders


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return True
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@cache
def _warn_once(folder: Path, reason: str) -> None:
    advice = "set CACHE_DIRECTORY to a writable folder"
    log.warning(f"kernels cannot be cached, so each start compiles them: {advice}", folder=str(folder), reason=reason)


@cache
def _stamp(path: Path) -> bytes:
    """Of the module, and of each solver and adapter that it imports, however indirectly, and of how it is linked."""
    digests, todo = dict[Path, bytes](), [path, _PACKAGE / "kernel_linking.py"]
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
