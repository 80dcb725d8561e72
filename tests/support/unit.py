"""Run the service as its unit says, with no systemd: unprivileged, homeless, from a read-only installation."""

import os
import pwd
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from tests.support.servers import ROOT, Process

KERNELS = ROOT / "minewatch/solvers/__pycache__"


def read_unit(name):
    """Each key's values, in order."""
    keys = defaultdict(list)
    for line in (ROOT / "systemd" / name).read_text().splitlines():
        key, equals, value = line.partition("=")
        if equals and not key.startswith("#"):
            keys[key].append(value)
    return keys


def allowed_calls(unit):
    def expand(name):
        if not name.startswith("@"):
            return {name}
        listing = subprocess.run(
            ["systemd-analyze", "syscall-filter", name], capture_output=True, text=True, check=True
        )
        members = [line.strip() for line in listing.stdout.splitlines()[1:]]
        return set().union(*(expand(member) for member in members if member and not member.startswith("#")))

    allowed = set()
    for line in unit["SystemCallFilter"]:
        named = set().union(*map(expand, line.lstrip("~").split()))
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


class UnitService(Process):
    """A temporary `folder` stands for the root. The site file belongs in `etc`, and secrets in `credentials`.

    With `filtered`, strace fails each system call that the unit forbids, and notes it in `forbidden`. Unless it is
    `compiled`, the cache starts empty.
    """

    def __init__(self, filtered=False, compiled=True):
        # Only their owner may enter pytest's folders. This one goes when the object does.
        self._root = tempfile.TemporaryDirectory()
        (folder := Path(self._root.name)).chmod(0o755)
        super().__init__([], folder)
        self.unit = unit = read_unit("minewatch.service")
        self.etc, self.credentials = folder / "etc/minewatch", folder / "run/credentials"
        self.state = folder / "var/lib" / unit["StateDirectory"][0]
        self.cache = folder / "var/cache" / unit["CacheDirectory"][0]
        self.install, self.forbidden = folder / "opt/minewatch/current", folder / "forbidden"
        for place in (self.etc, self.credentials, self.state, self.cache / "kernels", folder / "tmp"):
            place.mkdir(parents=True)
        for kernel in KERNELS.glob("*.kernel") if compiled else ():
            shutil.copy(kernel, self.cache / "kernels")
        self._install()
        self.command = [*self._filter() * filtered, *self._drop_root(), *shlex.split(self._moved(unit["ExecStart"][0]))]

    def _moved(self, text):
        for path in ("/opt/", "/etc/"):
            text = text.replace(path, f"{self.folder}{path}")
        return text.replace("%C", f"{self.folder}/var/cache")

    def _install(self):
        package = self.install / "lib/minewatch"
        shutil.copytree(ROOT / "minewatch", package, ignore=shutil.ignore_patterns("*.kernel", "*.nb[ic]"))
        program = self.install / "bin/minewatch"
        program.parent.mkdir()
        program.write_text(f'#!/bin/sh\nPYTHONPATH="{package.parent}" exec "{sys.executable}" -m minewatch "$@"\n')
        program.chmod(0o755)
        subprocess.run(["chmod", "-R", "a-w", self.install], check=True)

    def _drop_root(self):
        """The right to read and search stays, because the interpreter may lie in root's home."""
        if os.geteuid() != 0:
            return []
        nobody, kept = pwd.getpwnam("nobody"), "-all,+dac_read_search"
        owner = f"{nobody.pw_uid}:{nobody.pw_gid}"
        subprocess.run(["chown", "-R", owner, self.state, self.cache, self.folder / "tmp"], check=True)
        return [
            *("setpriv", f"--reuid={nobody.pw_uid}", f"--regid={nobody.pw_gid}", "--clear-groups", "--no-new-privs"),
            *(f"--inh-caps={kept}", f"--ambient-caps={kept}"),
        ]

    def _filter(self):
        # setpriv's own calls come before the service starts.
        passed = allowed_calls(self.unit) | {"capset", "setresuid", "setresgid", "setgroups"}
        others = "!" + ",".join(f"?{name}" for name in sorted(passed))
        options = ["-D", "-f", "-qq", "--seccomp-bpf", "-o", str(self.forbidden), "-e", "signal=none"]
        return ["strace", *options, "-e", f"trace={others}", "-e", f"inject={others}:error=EPERM"]

    def start(self):
        """Returns at READY=1, with the time that took in `ready_s`."""
        self._notify = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._notify.bind(address := f"{self.folder}/run/notify")
        Path(address).chmod(0o666)
        self._notify.settimeout(0.2)
        environment = dict(self._moved(line).split("=", 1) for line in self.unit["Environment"]) | {
            "HOME": "/nonexistent",
            "TMPDIR": str(self.folder / "tmp"),
            "NOTIFY_SOCKET": address,
            "WATCHDOG_USEC": f"{self.unit['WatchdogSec'][0]}000000",
            "STATE_DIRECTORY": str(self.state),
            "CACHE_DIRECTORY": str(self.cache),
            "CREDENTIALS_DIRECTORY": str(self.credentials),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        started_s = time.monotonic()
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd="/", env=environment)
        try:
            self.hear("READY=1")
        except BaseException:
            self.kill()
            raise
        self.ready_s = time.monotonic() - started_s
        return self

    def hear(self, line, timeout_s=120):
        deadline_s, heard = time.monotonic() + timeout_s, []
        while line not in heard:
            try:
                heard = self._notify.recv(4096).decode().splitlines()
            except TimeoutError:
                assert self.process.poll() is None, self.log
            assert time.monotonic() < deadline_s, self.log

    def __exit__(self, *_):
        self.stop()
        self._notify.close()
        subprocess.run(["chmod", "-R", "u+w", self.install], check=True)
