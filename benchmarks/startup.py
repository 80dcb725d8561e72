"""From the start of the process to the end of `--help`, and to READY=1.

The service is run as the unit runs it, with compiled kernels and every link in use.
"""

import compileall
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.figure import Figure
from tests.support.servers import ROOT, InfluxDb, Mosquitto, free_port
from tests.support.sites import compile_seismic_kernels, write_site
from tests.support.unit import UnitService

STARTS, HELPS = 5, 11


def timed_s(*arguments):
    started_s = time.monotonic()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - started_s


def run():
    compile_seismic_kernels()
    # As pip does when it installs.
    compileall.compile_dir(ROOT / "minewatch", quiet=1)
    pairs = [(timed_s("-m", "minewatch", "--help"), timed_s("-c", "import typer")) for _ in range(HELPS)]
    help_s, typer_s = map(statistics.median, zip(*pairs, strict=True))
    yield Figure(f"minewatch --help, median of {HELPS}", help_s, "s", at_most=0.3)
    yield Figure(f"  over that of a script that only imports typer ({typer_s:.3f} s)", help_s / typer_s)
    with TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker, InfluxDb(Path(name, "db")) as influx:
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        ready_s, cpu_s, bare_s = [], [], []
        for _ in range(STARTS):
            service = UnitService()
            write_site(service.etc, http={"port": free_port()}, **links)
            with service:
                cpu_s.append(sum(psutil.Process(service.process.pid).cpu_times()[:2]))
            ready_s.append(service.ready_s)
            bare_s.append(timed_s("-c", "import numba; numba.njit(lambda: 0)()"))
    median_s, bare_median_s = statistics.median(ready_s), statistics.median(bare_s)
    yield Figure(f"time to ready, longest of {STARTS} starts", max(ready_s), "s", at_most=5)
    yield Figure("  median", median_s, "s")
    yield Figure("  median CPU time", statistics.median(cpu_s), "s")
    yield Figure(
        f"  median over that of a script with one empty kernel ({bare_median_s:.2f} s)", median_s / bare_median_s
    )
