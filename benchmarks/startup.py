"""From the start of the process to the end of `--help`, and to READY=1, and the time to build travel-time tables.

The service is run as the unit runs it, with every link in use: once with no kernel compiled, and then with all.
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
from minewatch.adapters.workers.local_processes import usable_cores
from minewatch.solvers.traveltime.tables import build_tables
from tests.support.real_mines import oyu_tolgoi_site
from tests.support.servers import DATA, NO_DATA, ROOT, InfluxDb, Mosquitto, free_port
from tests.support.sites import compile_seismic_kernels, write_site
from tests.support.unit import UnitService

STARTS, HELPS = 5, 11


def timed_s(*arguments):
    started_s = time.monotonic()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - started_s


def first_start(links):
    service = UnitService(compiled=False)
    write_site(service.etc, http={"port": free_port()}, **links)
    with service:
        cpu_s = sum(psutil.Process(service.process.pid).cpu_times()[:4])
    yield Figure(f"time to ready with nothing compiled, on {usable_cores()} cores", service.ready_s, "s", at_most=30)
    yield Figure("  CPU time, with that of its workers", cpu_s, "s")
    yield Figure("  lines of progress in its log", service.log.count("Compiling the kernels"), at_least=2)


def tables():
    if not DATA.is_dir():
        print(f"  skipped: {NO_DATA}")
        return
    with TemporaryDirectory() as name:
        settings = oyu_tolgoi_site(DATA, Path(name)).seismic
    started_s = time.monotonic()
    build_tables(settings)
    name = f"travel-time tables for Oyu Tolgoi's {len(settings.sensors)} sensors in its profile, P and S, on one core"
    yield Figure(name, time.monotonic() - started_s, "s", at_most=3)


def run():
    compile_seismic_kernels()
    yield from tables()
    # As pip does when it installs.
    compileall.compile_dir(ROOT / "minewatch", quiet=1)
    pairs = [(timed_s("-m", "minewatch", "--help"), timed_s("-c", "import typer")) for _ in range(HELPS)]
    help_s, typer_s = map(statistics.median, zip(*pairs, strict=True))
    yield Figure(f"minewatch --help, median of {HELPS}", help_s, "s", at_most=0.3)
    yield Figure(f"  over that of a script that only imports typer ({typer_s:.3f} s)", help_s / typer_s)
    with TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker, InfluxDb(Path(name, "db")) as influx:
        links = {"mqtt": {"port": broker.port}, "influxdb": {"url": influx.url, "database": "mine"}}
        yield from first_start(links)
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
