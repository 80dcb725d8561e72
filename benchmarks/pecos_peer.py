"""pecos, in its own environment: the river's table in, and which readings it flags out, as JSON.

It is given what our checks know by default: loggers' codes, the physical ranges, and 12 hours without a change.
"""

import json
import sys

import pandas as pd
import pecos

RANGES = {
    "temp": (-5, None),
    "cond": (0, None),
    "ph": (0.001, 14),
    "do": (0, None),
    "turb": (0, None),
    "stage": (None, None),
}
table = pd.read_csv(sys.argv[1], index_col=0, parse_dates=True)[list(RANGES)]
flags = {}
for sigmas in (3, 6):
    monitor = pecos.monitoring.PerformanceMonitoring()
    monitor.add_dataframe(table.copy())
    monitor.check_corrupt([-9999, 7999])
    for name, bounds in RANGES.items():
        monitor.check_range(list(bounds), name)
    monitor.check_increment([1e-9, None], min_failures=48)
    monitor.check_outlier([-sigmas, sigmas], window=86_400)
    flags[sigmas] = {name: (~monitor.mask[name]).tolist() for name in RANGES}
json.dump(flags, sys.stdout)
