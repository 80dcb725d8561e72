"""The cache of compiled kernels, on two small kernels in a copy of its own code."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from minewatch.kernel_cache import UNCOUNTED
from tests.support.servers import ROOT

CALLEE = "from minewatch.solvers.jit import kernel\n@kernel\ndef inner():\n    return %d\n"
CALLER = "from minewatch.solvers.callee import inner, kernel\n@kernel\ndef outer():\n    return inner()\n"
RUN = "from minewatch.solvers.caller import outer; print(outer(), len(outer.stats.cache_hits))"


def test_cache_sees_a_change_in_a_called_kernel_and_needs_no_writable_folder(tmp_path):
    def run(cache):
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "CACHE_DIRECTORY": str(cache), "NUMBA_CACHE_DIR": ""}
        done = subprocess.run(
            [sys.executable, "-c", RUN], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        return done.stdout.strip(), done.stderr.count("cannot be cached")

    solvers = tmp_path / "minewatch/solvers"
    solvers.mkdir(parents=True)
    for source in (*ROOT.glob("minewatch/*.py"), *ROOT.glob("minewatch/solvers/*.py")):
        shutil.copy(source, tmp_path / source.relative_to(ROOT))
    # Not even root can make a folder here.
    (solvers / "__pycache__").touch()
    (solvers / "callee.py").write_text(CALLEE % 1)
    (solvers / "caller.py").write_text(CALLER)
    assert run(tmp_path / "cache") == ("1 0", 0)
    assert run(tmp_path / "cache") == ("1 1", 0)
    (solvers / "callee.py").write_text(CALLEE % 2)
    assert run(tmp_path / "cache") == ("2 0", 0)
    assert run(solvers / "__pycache__") == ("2 0", 1)


def test_numbas_private_option_still_turns_off_reference_counting():
    def ones():
        return np.ones(3)

    assert numba.njit(ones)().sum() == 3
    with pytest.raises(numba.TypingError):
        numba.njit(**UNCOUNTED)(ones)()


def test_no_kernel_starts_threads():
    """numba can abort when two threads each call a parallel kernel."""
    sources = list(ROOT.glob("minewatch/**/*.py"))
    assert sources
    assert [path for path in sources if "parallel=" in path.read_text()] == []
