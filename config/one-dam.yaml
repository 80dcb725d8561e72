# One dam of a South African gold mine, which two pumps lift to the surface. Its size, pumps, mean inflow and tariff
# are those of Mierzen/Dam-simulation (GPL-3.0). The least level and the pumps' rules are our own assumptions.
# Try: minewatch schedule -c config/one-dam.yaml --plot plan.png       docs/using/dams.md is the reference.
site: one-dam
timezone: Africa/Johannesburg

water:
  step_h: 0.5                   # a pump runs for whole steps
  tariff:                       # rand
    price_per_kwh: 0.6151
    periods:
      - {name: peak, from: "07:00", to: "10:00", price_per_kwh: 0.8936}
      - {name: peak, from: "18:00", to: "20:00", price_per_kwh: 0.8936}
      - {name: off-peak, from: "22:00", to: "06:00", price_per_kwh: 0.3902}

  tanks:
    - {id: 44L, max_m3: 5000, min_m3: 1000, level_m3: 3800, inflow_m3_h: 715}

  pumps:                        # 143 L/s each
    - {id: p1, from: 44L, to: discharge, m3_h: 514.8, kw: 1900, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}
    - {id: p2, from: 44L, to: discharge, m3_h: 514.8, kw: 1900, min_run_h: 2, min_rest_h: 0.5, max_starts_per_day: 4}

tables:                         # the headings of the mine's own SCADA export
  columns: {44L.level_percent: 44L Level, 44L.pumps_running: 44L Status}

mqtt: {host: 127.0.0.1, port: 1883}
