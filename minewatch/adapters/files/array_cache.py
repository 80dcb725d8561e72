"""Arrays that are slow to compute, kept on disk under a hash of what they came from."""

import hashlib
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from minewatch.logs import log

_KEPT_FILES = 8


def cached(
    folder: Path, sources: Iterable[bytes], compute: Callable[[], Sequence[np.ndarray]], kept: int = _KEPT_FILES
) -> list[np.ndarray]:
    """A cache that is damaged or cannot be written only costs time."""
    digest = hashlib.sha256()
    for source in sources:
        digest.update(hashlib.sha256(source).digest())
    path = folder / f"tables-{digest.hexdigest()[:32]}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), path.open("rb") as file, np.load(file) as found:
        return list(found.values())

    arrays = list(compute())
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            np.savez(Path(scratch, "new.npz"), *arrays)
            Path(scratch, "new.npz").replace(path)
        for old in sorted(folder.glob("tables-*.npz"), key=lambda other: other.stat().st_mtime)[:-kept]:
            old.unlink()
    except OSError as error:
        log.warning(
            "computed tables cannot be cached, and will be computed again next time",
            folder=str(folder),
            reason=error.strerror,
        )
    return arrays
