# The site that compose.yaml runs. Replace `site`, `seismic` and `water` with the mine's own, and keep the rest.
# The sensors and the water plant here are only examples. Delete `water` if the mine has no plant to plan.
site: my-mine
state_dir: /var/lib/minewatch
mqtt: {host: mosquitto}
influxdb: {url: "http://influxdb:8086", database: mine}
# The page listens on every interface of the container, but compose.yaml lets only the host reach it.
# `allowed_hosts` makes it refuse a browser that asks for it by any name other than localhost.
http: {host: 0.0.0.0, allowed_hosts: [localhost]}

seismic:
  sensors: sensors.csv
  volume: {x: [0, 900], y: [0, 700], z: [-1000, -500]}
  velocity: {vp: 5450, vs: 3150}

water:
  inflow_m3_h: 400
  tanks: [{id: clear, rate_m3_h: 220, cost_per_m3: 0.8, quality: {ss: 15}}]
  users: [{id: grouting, demand_m3_h: 55, limits: {ss: {max: 30}}}]
