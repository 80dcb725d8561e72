import fcntl
import os
import shutil
import subprocess
import sys

import pytest

from tests.support.unit import KERNELS


@pytest.fixture
def environment(tmp_path_factory, tmp_path, monkeypatch, compiled):
    """A virtual environment with no minewatch in it, named as on the first-hour page, in a home folder of its own.

    Installing the dependencies is slow, so the tests of all processes take turns with one environment.
    """
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "home/minewatch-venv"
    # These are used only if the installed source and libraries are the same as the checkout's.
    shutil.copytree(KERNELS, tmp_path / "kernels/minewatch")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # pip compiles nothing, so the first start must keep the bytecode for the others.
    monkeypatch.setenv("PIP_COMPILE", "false")
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    with folder.parent.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if folder.exists():
            subprocess.run([folder / "bin/pip", "uninstall", "--quiet", "--yes", "minewatch"], check=True)
        else:
            subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        yield folder
