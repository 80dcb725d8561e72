
# An example of a water plant: replace it with your own. A mine with no sensors can delete the `seismic` section.
# The inflow, the qualities and the demands apply until live readings replace them.
water:
  inflow_m3_h: 400
  # Each tank is filled by a treatment stage, at up to `rate_m3_h`. `ss` is suspended solids, in mg/L.
  tanks:
    - {id: settled, rate_m3_h: 260, cost_per_m3: 0.3, quality: {ss: 110, ph: 7.9}}
    - {id: clear, rate_m3_h: 220, cost_per_m3: 0.8, quality: {ss: 15, ph: 7.4}}
  # A user takes only water that is within its `limits`. Priority 1 is served first.
  users:
    - {id: grouting, demand_m3_h: 55, priority: 1, limits: {ss: {max: 30}, ph: {min: 6, max: 9}}}
    - {id: dust, demand_m3_h: 120, priority: 2, limits: {ss: {max: 150}}}
