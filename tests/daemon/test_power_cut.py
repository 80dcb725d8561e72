"""The model of a power cut, on which the trial of faults rests."""

import subprocess
import sys

import numpy as np
import pytest

from tests.support.power_cut import SECTOR, Disk
from tests.support.servers import find_program

WRITER = """
import os
for name in ("log", "removed"):
    with open(name, "wb", buffering=0) as file:
        file.write(b"s" * 4096)
        os.fdatasync(file.fileno())
os.fsync(os.open(".", os.O_RDONLY))
os.remove("removed")
with open("log", "r+b") as file:
    file.seek(2048)
    file.write(b"u" * 8192)
with open("unlisted", "wb", buffering=0) as file:
    file.write(b"s")
    os.fsync(file.fileno())
"""


def test_a_power_cut_keeps_what_was_synced_and_loses_tears_or_reorders_the_rest(tmp_path):
    if not find_program("gcc"):
        pytest.skip("gcc is not installed: apt install gcc libc6-dev")
    folder, logs, listings = tmp_path / "state", set(), set()
    disk = Disk(folder, tmp_path, np.random.default_rng(0))
    for _ in range(30):
        subprocess.run([*disk.prefix, sys.executable, "-S", "-c", WRITER], cwd=folder, check=True)
        disk.cut()
        left = {path.name: path.read_bytes() for path in folder.iterdir()}
        log = left.pop("log")
        assert log == b"".join(bytes([first]) * SECTOR for first in log[::SECTOR])
        assert left.items() <= {"removed": b"s" * 4096, "unlisted": b"s"}.items()
        logs.add(log[::SECTOR])
        listings.add(frozenset(left))
        (folder / "unlisted").unlink(missing_ok=True)
    assert all(log.startswith(b"ssss") and set(log[4:8]) <= set(b"su") and len(log) >= 8 for log in logs)
    assert {b"s" * 8, b"ssss" + b"u" * 16} <= logs
    assert any(b"\0u" in log for log in logs)
    assert len(listings) == 4
