"""Boot a real systemd as process 1 of new namespaces, on a root in memory, and have it run `trial.py`.

It has its own processes, mounts, network, host name and control group, and sees this machine's programs read-only.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.support.servers import ROOT

_SYSTEMD = Path("/usr/lib/systemd")
_PYTHON = f"""#!/bin/sh
export LD_LIBRARY_PATH=/opt/python/lib PYTHONHOME=/opt/python PYTHONPATH=/opt/minewatch/current/lib:/opt/packages
exec /opt/python/bin/python{sysconfig.get_python_version()} %s "$@"
"""
_TRIAL = """[Unit]
Wants=systemd-journald.service
After=systemd-journald.service
SuccessAction=exit-force
FailureAction=exit-force
[Service]
Type=oneshot
ExecStart=/opt/minewatch/current/bin/python -u -m tests.systemd.trial
StandardOutput=append:/out/report
"""
_TARGETS = "sysinit", "basic", "shutdown", "sockets", "local-fs"


def _write(path, text, mode=0o644):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def _bind(source, target, *, writable=False):
    target.mkdir(parents=True, exist_ok=True) if Path(source).is_dir() else target.touch()
    subprocess.run(["mount", "--bind", *["-o", "ro"] * (not writable), source, target], check=True)


def _mount(kind, target, *options):
    target.mkdir(parents=True, exist_ok=True)
    subprocess.run(["mount", "-t", kind, *options, kind, target], check=True)


def _install(root):
    """As the manual does, but with this interpreter and its packages. No kernel is compiled yet."""
    _bind(sys.base_prefix, root / "opt/python")
    _bind(sysconfig.get_path("purelib"), root / "opt/packages")
    current, units = root / "opt/minewatch/current", root / "etc/systemd/system"
    for package in ("minewatch", "tests"):
        shutil.copytree(
            ROOT / package, current / "lib" / package, ignore=shutil.ignore_patterns("__pycache__", "node_modules")
        )
    _write(current / "bin/minewatch", _PYTHON % "-m minewatch", 0o755)
    _write(current / "bin/python", _PYTHON % "", 0o755)
    _write(units / "trial.service", _TRIAL)
    for unit in (*(ROOT / "systemd").glob("*.service"), *_SYSTEMD.glob("system/systemd-journald.*")):
        shutil.copy(unit, units)
    for name in _TARGETS:
        _write(units / f"{name}.target", "[Unit]\nDefaultDependencies=no\n")
    for kind in ("sysusers", "tmpfiles"):
        _write(root / f"etc/{kind}.d/minewatch.conf", (ROOT / f"systemd/minewatch.{kind}").read_text())


def _boot(folder):
    """Inside the namespaces. The kernel's settings are read-only, and no unit of this machine's own is found."""
    _mount("tmpfs", root := folder / "root", "-o", "mode=755")
    _bind("/usr", root / "usr")
    for name in ("bin", "sbin", "lib", "lib64"):
        (root / name).symlink_to(f"usr/{name}")
    for name in ("var/tmp", "var/lib", "var/cache", "tmp", "root", "home", "run"):
        (root / name).mkdir(parents=True)
    _bind(folder / "out", root / "out", writable=True)
    _mount("proc", root / "proc")
    _bind(root / "proc/sys", root / "proc/sys")
    _mount("sysfs", root / "sys", "-o", "ro")
    _mount("cgroup2", root / "sys/fs/cgroup")
    _mount("tmpfs", root / "dev", "-o", "mode=755")
    for name in ("null", "zero", "full", "random", "urandom", "tty"):
        _bind(f"/dev/{name}", root / "dev" / name, writable=True)
    _mount("devpts", root / "dev/pts", "-o", "newinstance,ptmxmode=666")
    (root / "dev/ptmx").symlink_to("pts/ptmx")
    _write(root / "etc/passwd", "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n")
    _write(root / "etc/group", "root:x:0:\nnogroup:x:65534:\n")
    _write(root / "etc/machine-id", os.urandom(16).hex() + "\n")
    _install(root)
    (root / "old").mkdir()
    subprocess.run(["pivot_root", root, root / "old"], check=True)
    os.chdir("/")
    subprocess.run(["umount", "--lazy", "/old"], check=True)
    # As a container manager does. Credentials are mounted in one namespace and must appear in the others.
    subprocess.run(["mount", "--make-rshared", "/"], check=True)
    settings = {"container": "other", "SYSTEMD_UNIT_PATH": "/etc/systemd/system", "SYSTEMD_GENERATOR_PATH": "/none"}
    os.execve(_SYSTEMD / "systemd", ["systemd", "--system", "--unit=trial.service"], settings)


def _own_group():
    """A new control group, below this process's own in the unified hierarchy."""
    mounts = (line.split() for line in Path("/proc/mounts").read_text().splitlines())
    top = next(Path(mount[1]) for mount in mounts if mount[2] == "cgroup2")
    own = next(line[4:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::"))
    return Path(tempfile.mkdtemp(prefix="minewatch-trial-", dir=top / own))


def main():
    if os.geteuid() or not (_SYSTEMD / "systemd").exists():
        sys.exit("This needs root, and the Debian packages systemd and mosquitto.")
    group = _own_group()
    group.chmod(0o755)
    with tempfile.TemporaryDirectory() as name:
        (out := Path(name, "out")).mkdir()
        namespaces = ["unshare", "--pid", "--mount", "--net", "--uts", "--ipc", "--cgroup", "--fork", "--kill-child"]
        try:
            subprocess.run(
                [*namespaces, sys.executable, "-m", __spec__.name, name],
                preexec_fn=lambda: (group / "cgroup.procs").write_text("0"),
                stdin=subprocess.DEVNULL,
                timeout=900,
                check=False,
            )
        finally:
            for place, _, _ in os.walk(group, topdown=False):
                with suppress(OSError):
                    Path(place).rmdir()
        print((out / "report").read_text() if (out / "report").exists() else "systemd did not start the trial.")
        sys.exit(not (out / "passed").exists())


if __name__ == "__main__":
    _boot(Path(sys.argv[1])) if sys.argv[1:] else main()
