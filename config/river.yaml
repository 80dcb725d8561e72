# A site for trying the checks on readings, with their default thresholds, on nine months of a real river's readings.
# The record is the Logan River Observatory's MainStreet2019.csv, published with PyHydroQC (BSD-3). It is not included
# here: docs/background/water-benchmarks.md says where to put a copy, and gives the results.
#   minewatch replay -c config/river.yaml --faults $MINEWATCH_DATA/river_quality
site: river
timezone: Etc/GMT+7             # the logger keeps standard time all year
water:
  inflow_m3_h: 100
  period_s: 86400
  checks: {temp: {}, cond: {}, do: {}, stage: {}}    # naming these has them checked, though no user limits them
  tanks:
    - {id: river, rate_m3_h: 100}
  users:
    - {id: intake, demand_m3_h: 50, limits: {ph: {min: 6, max: 9.5}, turb: {max: 500}}}
