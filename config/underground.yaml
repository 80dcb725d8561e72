# A hard-rock mine with most settings written out. Values marked "default" can be left out.
# Paths are relative to this file. docs/reference/site-file.md is the reference.
site: north                     # names the MQTT topics: minewatch/north/...
state_dir: state                # default. Holds the store; one service to a folder
timezone: Australia/Perth       # for times written without an offset. Without it they are refused

seismic:
  sensors: underground-sensors.csv
  volume: {x: [0, 900], y: [0, 700], z: [-1000, -500]}    # metres, z up. Events outside are put on its edge
  velocity: {vp: 5450, vs: 3150}                          # m/s
  silent_after_s: 30            # default. A stream that stops for this long raises an alert
  zones:
    - id: stope-4
      box: {x: [350, 550], y: [250, 450], z: [-820, -680]}
      level: warning            # default; or info, critical
      clear_after_s: 600        # default. The alert clears once the zone has been quiet this long
    - id: crusher
      sphere: {centre: [700, 150, -930], radius_m: 60}
      level: critical
    - id: decline-face          # an outline in plan, between two elevations
      polygon: {points: [[100, 480], [220, 480], [240, 560], [120, 580]], z: [-660, -600]}
      any_event: false          # only a name for the rules and statistics. By default any event in a zone alerts
  workplaces:
    - {id: drawpoint-2, x: 450, y: 330, z: -800}
  blasting:
    - {from: "17:30", to: "18:15", zones: [stope-4, decline-face], max_magnitude: 0.5}   # larger still alerts
  rules:
    large_event:
      - id: mine
        magnitude: {warning: 0.5, critical: 1.5}
        ppv_m_s: {critical: 0.05}
        exclusion_radius_m: {warning: 100, critical: 300}
    activity: [{id: stope-4, zone: stope-4}]      # three times the zone's own rate, over half an hour
    silence: [{id: network, after_s: 20}]
    inrush: [{id: decline, zone: decline-face, meters: [decline-sump]}]
  size:
    density_kg_m3: 2700         # default
    # stationxml: stations.xml  # goes before the sensor table's sensitivity
    # local_magnitude: {log_energy: 0.272, log_moment: 0.392, constant: -4.63}
  keep_waveforms_mb: 1000       # default. The oldest events' waveforms go first
  picking:
    trigger_ratio: 4            # default. Lower finds weaker events, and more noise
    picker: aic                 # default; or baer
    # band_hz: [100, 1500]      # default: three bands that follow each channel's sampling rate
    # sta_s: 0.003              # default: 16 samples
    # lta_s: 0.13               # default: 48 times sta_s
  association:
    min_sensors: 5              # default. 4 locates, but leaves nothing to check the result with
    min_evidence: 3             # default. The log of the odds at which a candidate is an event
    wait_s: 3                   # default. Picks later than this miss the final revision
    # tolerance_s: 0.008        # default: the model's error is learnt from the site's events
  location:
    objective: robust           # default; or least-squares, l1, edt, 1plus
    minimiser: pso              # default
  # calibration: calibration.yaml     # from `minewatch calibrate`: velocities and sensor delays

water:                          # with no storage. waterworks.yaml has levels, a tariff and a discharge
  inflow_m3_h: 960              # this, the demands and the qualities stand until a reading replaces them
  period_s: 300                 # default. A plan at least this often
  stale_after_s: 3600           # default. An older quality is unknown, and its tank serves nobody who limits it
  tanks:
    - {id: settled, rate_m3_h: 400, cost_per_m3: 0.3, quality: {ss: 110, ph: 7.9}}
    - id: clear
      rate_m3_h: 223
      cost_per_m3: 0.8
      quality: {ss: 15, ph: 7.4}
      limits: {ph: {min: 6.5, max: 8.5}}    # the tank's own: they raise an alert, and do not change the plan
  users:                        # priority 1 is served first. `tanks` are those piped to it; all if absent
    - {id: fire, demand_m3_h: 90, priority: 1, limits: {ss: {max: 30}}}
    - {id: grouting, demand_m3_h: 55, priority: 2, tanks: [clear], limits: {ss: {max: 30}, ph: {min: 6, max: 9}}}
    - {id: dust, demand_m3_h: 120, priority: 3, limits: {ss: {max: 150}}}

mqtt:
  host: 127.0.0.1
  port: 1883
  # client_id: minewatch-north  # default. The broker queues input under this name while the service is down
  # username: minewatch
  # password_file: mqtt-password
seedlink:
  - host: 127.0.0.1
    port: 18000
    timeout_s: 30               # default. Reconnect after this long without data
    # protocol: 3               # default: the newest that the server has
    # stations: [MW_S01]        # default: every sensor, in any network
influxdb:
  url: http://127.0.0.1:8086
  database: mine                # 1.x; optionally retention_policy, username, password_file
  # org: mine                   # 2.x and 3.x, in place of `database`
  # bucket: minewatch
  # token_file: influxdb-token
http: {port: 8750}              # /healthz, on loopback unless `host` says otherwise
