# A minewatch site. Paths are relative to this file. Keep `seismic`, `water` or both.
site: my-mine                 # names the MQTT topics: minewatch/my-mine/...
state_dir: state              # where the service keeps its store

seismic:
  sensors: sensors.csv        # id, x, y, z in metres: x east, y north, z up
  volume: {x: [0, 900], y: [0, 700], z: [-1000, -500]}    # where events can be
  velocity: {vp: 5450, vs: 3150}    # m/s. If unknown, give a range: {vp: [4000, 7000]}
  zones:                      # any event inside one raises an alert
    - {id: stope-1, box: {x: [350, 550], y: [250, 450], z: [-820, -680]}}
  # rules:                    # magnitudes need a `sensitivity` column in sensors.csv, in counts per m/s
  #   large_event: [{id: mine, magnitude: {warning: 0.5, critical: 1.5}, exclusion_radius_m: 150}]

water:                        # these figures stand until live readings replace them
  inflow_m3_h: 400
  tanks:
    - {id: settled, rate_m3_h: 260, cost_per_m3: 0.3, quality: {ss: 110, ph: 7.9}}
    - {id: clear, rate_m3_h: 220, cost_per_m3: 0.8, quality: {ss: 15, ph: 7.4}}
  users:                      # priority 1 is served first
    - {id: grouting, demand_m3_h: 55, priority: 1, limits: {ss: {max: 30}, ph: {min: 6, max: 9}}}
    - {id: dust, demand_m3_h: 120, priority: 2, limits: {ss: {max: 150}}}

mqtt: {host: 127.0.0.1, port: 1883}
# seedlink: [{host: 127.0.0.1, port: 18000}]
# influxdb: {url: "http://127.0.0.1:8086", database: mine}    # 2.x and 3.x: org, bucket, token_file
