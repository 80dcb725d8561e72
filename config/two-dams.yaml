# Two dams of a South African gold mine. Pumps lift the water from 27L to 12L, and from 12L to the surface.
# The dams' sizes, the pumps, the inflows and the tariff are from the GitHub repository Mierzen/Dam-simulation
# (GPL-3.0). The minimum levels and the pumps' running rules are assumed. docs/using/dams.md explains the settings.
#   minewatch schedule -c config/two-dams.yaml --plot plan.png
site: two-dams
timezone: Africa/Johannesburg

water:
  step_h: 0.5                   # pumps are switched on the half hour
  tariff:                       # prices are in rand
    price_per_kwh: 0.6151
    periods:
      - {name: peak, from: "07:00", to: "10:00", price_per_kwh: 0.8936}
      - {name: peak, from: "18:00", to: "20:00", price_per_kwh: 0.8936}
      - {name: off-peak, from: "22:00", to: "06:00", price_per_kwh: 0.3902}

  tanks:
    - id: 27L
      max_m3: 3000
      min_m3: 600
      level_m3: 1900
      inflow_m3_h: 1214
      # Most of this inflow is pumped up from deeper levels, outside the peak hours. Each factor multiplies it from
      # that time until the next. The service uses these factors until it has learnt the real pattern.
      daily: {"05:30": 0.33, "10:30": 1.37, "16:30": 0.32, "20:30": 1.42}
    - id: 12L
      max_m3: 3000
      min_m3: 600
      level_m3: 1300
      inflow_m3_h: 204
      daily: {"06:00": 2, "10:00": 0.6, "17:00": 2, "20:00": 0.55}

  pumps:                        # each lifts 236.1 L/s at 27L, and 194.6 L/s at 12L
    - {id: 27L-1, from: 27L, to: 12L, m3_h: 850, kw: 2926, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: 27L-2, from: 27L, to: 12L, m3_h: 850, kw: 2926, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: 12L-1, from: 12L, to: discharge, m3_h: 700.6, kw: 2657, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: 12L-2, from: 12L, to: discharge, m3_h: 700.6, kw: 2657, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: 12L-3, from: 12L, to: discharge, m3_h: 700.6, kw: 2657, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}

tables:                         # only for reading the mine's SCADA export: which column holds which reading
  columns:
    27L.level_percent: 27L Level
    27L.pumps_running: 27L Status
    12L.level_percent: 12L Level
    12L.pumps_running: 12L Status

mqtt: {host: 127.0.0.1, port: 1883}
