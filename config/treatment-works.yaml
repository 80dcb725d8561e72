# A site for trying the water alerts on 100 days of a real treatment works' readings.
# The record is from the US EPA's CANARY tutorial (LGPL-2.1). It is not included here:
# docs/background/water-benchmarks.md says where to put a copy, and gives the results.
# The limits below are common ones for drinking water, and are not that works' own.
#   minewatch replay -c config/treatment-works.yaml --alerts $MINEWATCH_DATA/treated_water
site: works
timezone: UTC
water:
  inflow_m3_h: 100
  period_s: 86400
  tanks:
    - {id: clear, rate_m3_h: 100}
  users:
    - id: town
      demand_m3_h: 50
      limits: {turbidity: {max: 1}, ph: {min: 6.5, max: 8.5}, conductivity: {max: 2500}, chlorine: {max: 4}}
tables:
  date_order: mdy
  columns: {time: TimeStep, turbidity: B_TURB_VAL, ph: B_PH_VAL, conductivity: B_COND_VAL, chlorine: B_CL2_VAL}
