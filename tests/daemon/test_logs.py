"""The log, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

SCRIPT = "from minewatch.logs import *; log_to_stderr(20); log.info('a'); log.warning('b'); print('alive')"


def log_to(path, is_journal):
    with path.open("w") as stream:
        file = os.fstat(stream.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{file.st_dev}:{file.st_ino + (not is_journal)}"}
        command = [sys.executable, "-c", SCRIPT]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=stream, env=environment, check=False).stdout


def test_only_the_journal_gets_a_priority_before_each_line(tmp_path):
    for is_journal, starts in ((True, ["<6>", "<4>"]), (False, ['{"e'] * 2)):
        log_to(tmp_path / "log", is_journal)
        assert [line[:3] for line in (tmp_path / "log").read_text().splitlines()] == starts


def test_log_on_a_full_disk_stops_nothing():
    assert log_to(Path("/dev/full"), False) == b"alive\n"
