# For trying the reading checks on the Logan River Observatory's record, with no threshold of its own:
#   minewatch replay -c config/river.yaml --faults ../shared/data/river_quality
site: river
timezone: Etc/GMT+7             # the logger keeps standard time all year
water:
  inflow_m3_h: 100
  period_s: 86400
  checks: {temp: {}, cond: {}, do: {}, stage: {}}    # checked, though nothing limits them
  tanks:
    - {id: river, rate_m3_h: 100}
  users:
    - {id: intake, demand_m3_h: 50, limits: {ph: {min: 6, max: 9.5}, turb: {max: 500}}}
