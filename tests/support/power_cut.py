"""What a power cut leaves of a folder. `power_cut.c` notes what a process has synced, and only that is sure to stay.

Each 512-byte sector that differs from its last sync is left old or new, in any order. A file's length is left anywhere
between its old and its new one. A name that was made, moved or removed since its folder's last sync may be as it was.
"""

import shutil
import subprocess
from pathlib import Path

import numpy as np

SECTOR = 512


class Disk:
    """Start the process behind `prefix`. `lost_sectors` and `torn_files` count what the cuts have done."""

    def __init__(self, folder, scratch, rng):
        self.folder, self.rng = folder.resolve(), rng
        self.synced, self.after, shim = scratch / "synced", scratch / "after", scratch / "power_cut.so"
        self.lost_sectors = self.torn_files = 0
        for own in (folder, self.synced):
            own.mkdir(parents=True, exist_ok=True)
        subprocess.run(["gcc", "-O2", "-shared", "-fPIC", "-o", shim, Path(__file__).with_suffix(".c")], check=True)
        self.prefix = ["env", f"LD_PRELOAD={shim}", f"POWER_CUT_FOLDER={self.folder}", f"POWER_CUT_DISK={self.synced}"]
        self._sync(self.folder)

    def cut(self):
        """Call once every process that writes to the folder has been killed."""
        self._leave_folder(self.folder.stat().st_ino, self.folder, self.after)
        for old in (self.folder, self.synced):
            shutil.rmtree(old)
        self.after.rename(self.folder)
        self.synced.mkdir()
        self._sync(self.folder)

    def _kept(self, inode, suffix):
        return self.synced / f"{inode}.{suffix}"

    def _sync(self, folder):
        entries = {path: path.stat().st_ino for path in folder.iterdir()}
        self._kept(folder.stat().st_ino, "names").write_text("".join(f"{n} {p.name}\n" for p, n in entries.items()))
        for path, inode in entries.items():
            if path.is_dir():
                self._sync(path)
            else:
                self._kept(inode, "link").hardlink_to(path)
                shutil.copyfile(path, self._kept(inode, "bytes"))

    def _leave_folder(self, inode, folder, target):
        target.mkdir()
        lines = (line.split(" ", 1) for line in _bytes(self._kept(inode, "names")).decode().splitlines())
        old = {name: int(number) for number, name in lines}
        new = {path.name: path.stat().st_ino for path in folder.glob("*")}
        for name in sorted(old | new):
            if (left := (old if self.rng.random() < 0.5 else new).get(name)) is None:
                continue
            source = folder / name if left == new.get(name) else self._kept(left, "link")
            if source.is_file():
                (target / name).write_bytes(self._torn(_bytes(self._kept(left, "bytes")), source.read_bytes()))
            else:
                self._leave_folder(left, source, target / name)

    def _torn(self, old, new):
        if old == new:
            return old
        low, high = sorted((len(old), len(new)))
        sectors = -(-high // SECTOR)
        before, after = (
            np.frombuffer(content.ljust(sectors * SECTOR, b"\0"), np.uint8).reshape(-1, SECTOR)
            # Shortening a file writes nothing over what is cut off.
            for content in (old, new + old[len(new) :])
        )
        changed = np.flatnonzero((before != after).any(axis=1))
        # Nothing was written, a scattered part was, or nearly all was.
        lost = changed[self.rng.random(len(changed)) < self.rng.choice([1, self.rng.random(), 0.02])]
        self.lost_sectors += len(lost)
        self.torn_files += 0 < len(lost) < len(changed)
        left = after.copy()
        left[lost] = before[lost]
        between = max(low, self.rng.integers(low, high + 1) // SECTOR * SECTOR)
        return left.tobytes()[: self.rng.choice([low, between, high])]


def _bytes(path):
    return path.read_bytes() if path.exists() else b""
