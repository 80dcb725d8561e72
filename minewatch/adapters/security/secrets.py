"""Find and read the files that hold secrets, and name none of their contents in an error."""

import os
from pathlib import Path

from minewatch.adapters.files.text_files import open_text
from minewatch.errors import InputError

_MAX_CHARACTERS = 16_000


def readable(path: Path, key: str) -> Path:
    """The file that the setting `key` names or, where that is out of reach, systemd's copy of it."""
    if (fault := _fault(path)) is None:
        return path
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        # systemd names the copies of a folder's files <credential>_<file>.
        for copy in (Path(folder, f"{path.parent.name}_{path.name}"), Path(folder, path.name)):
            if _fault(copy) is None:
                return copy
    raise InputError(f"{key}: {_explain(path, fault)}")


def read_secret(path: Path | None, key: str) -> str | None:
    if path is None:
        return None
    with open_text(found := readable(path, key)) as file:
        secret = file.read(_MAX_CHARACTERS + 1).strip()
    if not 0 < len(secret) <= _MAX_CHARACTERS or not secret.isprintable():
        raise InputError(f"{key}: {found} should hold the secret on one line, and nothing else")
    return secret


def _fault(path: Path) -> Exception | None:
    try:
        # Opening a pipe to try it could use up what it holds.
        if not path.is_fifo():
            path.open("rb").close()
    except (OSError, ValueError) as error:
        return error
    return None


def _explain(path: Path, fault: Exception) -> str:
    """Only what exists is named, because the "path" may be the secret itself, written in the wrong place."""
    known = next(place for place in (path, *path.parents) if os.path.lexists(place))
    if isinstance(fault, PermissionError):
        what = known if known == path else f"the file in {known}"
        return f"this user may not read {what}: use sudo, or for the service, pass it as a systemd credential"
    if isinstance(fault, OSError) and known == path:
        return f"{path} cannot be read: {str(fault.strerror).lower()}"
    return f"there is no such file in {known}: give the path of a file, and not what it holds"
