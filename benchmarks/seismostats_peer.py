"""seismostats, in its own environment: lists of magnitudes in, and each one's completeness and b-value out, as JSON."""

import json
import sys

import numpy as np
from seismostats.analysis import estimate_b, estimate_mc_maxc

fits = []
for magnitudes in map(np.array, json.load(sys.stdin)):
    completeness = round(float(estimate_mc_maxc(magnitudes, fmd_bin=0.1)[0]), 1)
    above = magnitudes[magnitudes > completeness - 0.05]
    fits.append([completeness, float(estimate_b(above, mc=completeness, delta_m=0.1))])
json.dump(fits, sys.stdout)
