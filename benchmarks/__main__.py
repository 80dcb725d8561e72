"""Run the benchmarks that are named, or all of them. Exits 1 if a target is missed or a part fails.

With `--quick`, a part gives only its `headlines`, if it has that shorter form.
"""

import os
import platform
import sys
import time
import traceback
from importlib import import_module
from pathlib import Path

QUICK = (
    *("recordings", "quakemigrate", "location", "association", "latency"),
    *("startup", "triggers", "replay", "streams", "disk", "faults"),
)
NAMES = (
    *QUICK,
    *("tuning", "scaling", "alerts", "accuracy", "ground", "real_rock", "water", "dams", "alarms", "swarms"),
    *("month", "history", "broker", "waves", "design", "groningen"),
)

# Before numpy is imported, so that every peer has one thread.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

is_quick = "--quick" in sys.argv
names = [name for name in sys.argv[1:] if name != "--quick"] or (QUICK if is_quick else NAMES)
if unknown := set(names) - set(NAMES):
    sys.exit(f"no benchmark {', '.join(unknown)}: choose from {', '.join(NAMES)}")
cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
model = next((line.partition(": ")[2] for line in cpuinfo if line.startswith("model name")), platform.machine())
print(f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}")
missed = 0
for name in names:
    print(f"\n{name}")
    started_s = time.monotonic()
    try:
        part = import_module(f"benchmarks.{name}")
        for figure in getattr(part, "headlines" if is_quick else "run", part.run)():
            print(f"  {figure}", flush=True)
            missed += not figure.met
    except Exception:
        # The parts that follow are still worth their time.
        traceback.print_exc()
        missed += 1
    print(f"  ({time.monotonic() - started_s:.0f} s)", flush=True)
sys.exit(1 if missed else 0)
