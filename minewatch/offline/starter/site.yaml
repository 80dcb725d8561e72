# A minewatch site file. Paths are relative to this file.
# To turn on a setting such as `#timezone`, delete the # in front of each of its lines.

# The mine's name in alerts and in MQTT topics.
site: my-mine
# The mine's local time, for the status page, for e-mails and for times that are written without an offset.
#timezone: Australia/Perth

seismic:
  # The sensors' positions in the mine's grid, in metres: x east, y north, z up.
  # For magnitudes, fill in the table's `sensitivity` (counts per m/s) and `natural_hz` (of a geophone).
  sensors: sensors.csv
  # The box within which events are located. Let it reach a few hundred metres beyond your sensors.
  volume: {x: [0, 900], y: [0, 700], z: [-1000, -500]}
  # The speeds of P and S waves, in m/s. If you do not know them, give a range: {vp: [4000, 7000]}
  velocity: {vp: 5450, vs: 3150}

  # Sensitivities from a StationXML file, in place of those in the sensor table.
  #size: {stationxml: stations.xml}

  # Any event inside a zone raises an alert.
  #zones:
  #  - {id: stope-1, box: {x: [350, 550], y: [250, 450], z: [-820, -680]}}

  # An alert for a large event names the workplaces within its exclusion radius.
  #workplaces:
  #  - {id: drawpoint-1, x: 450, y: 330, z: -800}

  # An alert for a large event anywhere in the mine. It needs the sensitivities. Choose your own thresholds.
  #rules:
  #  large_event:
  #    - {id: large, magnitude: {warning: 0.5, critical: 1.5}, exclusion_radius_m: 150}

# The status page, at http://127.0.0.1:8750/ on this computer.
#http: {port: 8750}

# `minewatch run` needs at least one source of data: a folder that receives files, a SeedLink server or a broker.
#folders: [incoming]

#seedlink: [{host: 127.0.0.1, port: 18000}]

# The MQTT broker also passes events, alerts and water plans on to other programs.
#mqtt: {host: 127.0.0.1, port: 1883}

# Large events by e-mail, through the mine's mail server. If the address needs a password, put it in a `url_file`.
#notify:
#  - id: ground control
#    url: mailto://mail.example.com:25?from=minewatch@example.com&to=ground-control@example.com
#    kinds: [large_event]

# InfluxDB 1.x, for Grafana's dashboards. For 2.x and 3.x, give `org`, `bucket` and `token_file` instead of `database`.
#influxdb: {url: "http://127.0.0.1:8086", database: mine}
