# A hard-rock mine, with most settings written out. A value marked "default" can be left out.
# Paths are relative to this file. docs/reference/site-file.md explains every setting.
site: north                     # Names the MQTT topics: minewatch/north/...
state_dir: state                # Default. The folder of the store. Each service needs its own.
timezone: Australia/Perth       # For blasting times, for alerts, and for times written without an offset.

seismic:
  sensors: underground-sensors.csv
  # Events are sought in this box, in metres with z up. One outside it is placed on its edge.
  volume: {x: [0, 900], y: [0, 700], z: [-1000, -500]}
  velocity: {vp: 5450, vs: 3150}    # The speeds of P and S waves, in m/s.
  silent_after_s: 30            # Default. A sensor whose stream stops for this long raises an alert.
  zones:                        # Named parts of the mine. By default, every event in a zone raises an alert.
    - id: stope-4
      box: {x: [350, 550], y: [250, 450], z: [-820, -680]}
      level: warning            # Default. The other levels are info and critical.
      clear_after_s: 600        # Default. The alert clears once the zone has been quiet for this long.
    - id: crusher
      sphere: {centre: [700, 150, -930], radius_m: 60}
      level: critical
    - id: decline-face          # A polygon is an outline in plan, between two elevations.
      polygon: {points: [[100, 480], [220, 480], [240, 560], [120, 580]], z: [-660, -600]}
      any_event: false          # This zone only names a place for the rules and the statistics.
  workplaces:                   # A large-event alert names those within its exclusion radius.
    - {id: drawpoint-2, x: 450, y: 330, z: -800}
  blasting:                     # A recognised blast up to max_magnitude raises no large-event alert.
    - {from: "17:30", to: "18:15", zones: [stope-4, decline-face], max_magnitude: 0.5}
  rules:
    large_event:                # Either the magnitude or the peak particle velocity raises the alert.
      - id: mine
        magnitude: {warning: 0.5, critical: 1.5}
        ppv_m_s: {critical: 0.05}
        exclusion_radius_m: {warning: 100, critical: 300}
    # Alert when half an hour holds at least 10 events, and three times as many as the zone usually has.
    activity: [{id: stope-4, zone: stope-4}]
    # Alert when no sensor has been heard for 20 s.
    silence: [{id: network, after_s: 20}]
    # Alert when a burst of events in the zone comes together with a rise in flow at this meter.
    inrush: [{id: decline, zone: decline-face, meters: [decline-sump]}]
  size:
    density_kg_m3: 2700         # Default. The rock's density, for seismic moment and energy.
    # stationxml: stations.xml  # Instrument responses, used in preference to the sensor table's sensitivity.
    # local_magnitude: {log_energy: 0.272, log_moment: 0.392, constant: -4.63}    # The mine's own formula.
  keep_waveforms_mb: 1000       # Default. When this is full, the oldest events' waveforms are deleted.
  picking:
    trigger_ratio: 4            # Default. A lower STA/LTA ratio picks weaker onsets, and more noise.
    picker: aic                 # Default. The other picker for final onsets is baer.
    # band_hz: [100, 1500]      # By default, three bands follow each channel's sampling rate.
    # sta_s: 0.003              # The trigger's short window. By default it is 16 samples long.
    # lta_s: 0.13               # The trigger's long window. By default it is 48 times the short one.
  association:
    min_sensors: 5              # Default. Four sensors can locate, but leave nothing to check the result with.
    min_evidence: 3             # Default. Lower it to find smaller events, and raise it to get fewer false ones.
    wait_s: 3                   # Default. An event waits this long for late picks before it becomes final.
    # tolerance_s: 0.008        # The largest residual of a correct pick. By default it is learnt from events.
  location:
    objective: robust           # Default. The others are least-squares, l1, edt and 1plus.
    minimiser: pso              # Default. A particle swarm searches for the best position.
  # calibration: calibration.yaml     # The velocities and sensor delays that `minewatch calibrate` found.

# A plant whose tanks store nothing. waterworks.yaml has one with storage, a tariff and a discharge.
# The inflow, the demands and the qualities below are used until a live reading replaces them.
water:
  inflow_m3_h: 960
  period_s: 300                 # Default. A new plan comes at least this often.
  stale_after_s: 3600           # Default. An older quality is unknown, so its tank serves nobody who limits it.
  tanks:                        # rate_m3_h is the most that the tank's treatment stage can treat.
    - {id: settled, rate_m3_h: 400, cost_per_m3: 0.3, quality: {ss: 110, ph: 7.9}}
    - id: clear
      rate_m3_h: 223
      cost_per_m3: 0.8
      quality: {ss: 15, ph: 7.4}
      limits: {ph: {min: 6.5, max: 8.5}}    # A tank's own limits raise an alert, and do not change the plan.
  users:                        # Priority 1 is served first. A user without `tanks` is piped to all of them.
    - {id: fire, demand_m3_h: 90, priority: 1, limits: {ss: {max: 30}}}
    - {id: grouting, demand_m3_h: 55, priority: 2, tanks: [clear], limits: {ss: {max: 30}, ph: {min: 6, max: 9}}}
    - {id: dust, demand_m3_h: 120, priority: 3, limits: {ss: {max: 150}}}

mqtt:
  host: 127.0.0.1
  port: 1883
  # client_id: minewatch-north  # Default. The broker queues input under this name while the service is down.
  # username: minewatch
  # password_file: mqtt-password
seedlink:
  - host: 127.0.0.1
    port: 18000
    timeout_s: 30               # Default. The service reconnects after this long without data.
    # protocol: 3               # By default, the newest version that the server offers is used.
    # stations: [MW_S01]        # By default, every sensor's station is asked for, in any network.
influxdb:
  url: http://127.0.0.1:8086
  database: mine                # For InfluxDB 1.x, which also takes retention_policy, username and password_file.
  # org: mine                   # For 2.x and 3.x, give these three in place of `database`.
  # bucket: minewatch
  # token_file: influxdb-token
http: {port: 8750}              # The status page and /healthz. Only this computer can reach them, unless you set `host`.
