"""The cache of compiled kernels, on two small kernels in a copy of its own code."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from minewatch.adapters.workers.local_processes import usable_cores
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


def test_kernel_runs_alike_from_python_from_a_kernel_and_from_other_numba_code(tmp_path):
    """The numpy function that the kernel was first to need is a part too, which the other code must be able to link."""
    script = """
import numba, numpy as np
from minewatch.solvers.jit import kernel
@kernel
def middle(values):
    if not len(values):
        raise ValueError("no values")
    return np.cumsum(values)[len(values) // 2]
@kernel
def twice(values):
    return 2 * middle(values)
values = np.arange(5.0)
print(twice(values), middle(values), numba.njit(lambda v: middle(v) + np.cumsum(v)[-1])(values))
twice(values[:0])
"""
    done = run_script(tmp_path, script)
    assert done.stdout.split() == ["6.0", "3.0", "13.0"]
    assert done.stderr.endswith("ValueError: no values\n")


STEPS = """
import os, signal
from minewatch.solvers.jit import kernel
@kernel
def answer():
    return 42
def step():
    answer()
    print("compiled" if answer.stats.cache_misses else "loaded")
def killed():
    os.kill(os.getpid(), signal.SIGKILL)
"""
SHARE_OUT = """
from minewatch.adapters.workers.kernel_compiling import compiling
import steps
with compiling(print, {"one": steps.%s, "other": steps.%s}):
    print(steps.answer(), "compiled" if steps.answer.stats.cache_misses else "loaded")
"""


def run_script(folder, script):
    (folder / "script.py").write_text(script)
    settings = {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    command = [sys.executable, folder / "script.py"]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True, check=False)


def test_workers_compile_a_kernel_once_between_them_and_a_full_cache_starts_none(tmp_path):
    (tmp_path / "steps.py").write_text(STEPS)
    first, second = (run_script(tmp_path, SHARE_OUT % ("step", "step")) for _ in range(2))
    assert first.stdout.startswith("Compiling the kernels (minewatch's numerical routines).")
    assert first.stdout.endswith("42 loaded\n")
    assert sorted(first.stderr.split()) == ["compiled", "loaded" if usable_cores() > 1 else "compiled"]
    assert (second.stdout, second.stderr) == ("42 loaded\n", "")
    assert [path.suffix for path in (tmp_path / "cache/minewatch").iterdir()] == [".kernel"]


def test_what_killed_workers_leave_is_compiled_by_their_parent(tmp_path):
    (tmp_path / "steps.py").write_text(STEPS)
    done = run_script(tmp_path, SHARE_OUT % ("killed", "killed"))
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "42 compiled")
