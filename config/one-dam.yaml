# One dam of a South African gold mine, from which two pumps lift the water to the surface.
# The dam's size, the pumps, the mean inflow and the tariff are from the GitHub repository Mierzen/Dam-simulation
# (GPL-3.0). The minimum level and the pumps' running rules are assumed. docs/using/dams.md explains the settings.
#   minewatch schedule -c config/one-dam.yaml --plot plan.png
site: one-dam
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
    - {id: 44L, max_m3: 5000, min_m3: 1000, level_m3: 3800, inflow_m3_h: 715}

  pumps:                        # each lifts 143 L/s
    - {id: p1, from: 44L, to: discharge, m3_h: 514.8, kw: 1900, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: p2, from: 44L, to: discharge, m3_h: 514.8, kw: 1900, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}

tables:                         # only for reading the mine's SCADA export: which column holds which reading
  columns: {44L.level_percent: 44L Level, 44L.pumps_running: 44L Status}

mqtt: {host: 127.0.0.1, port: 1883}
