# Geophones on the surface above a longwall, in rock whose wave speed has not been measured.
# docs/reference/site-file.md explains every setting.
site: longwall
seismic:
  sensors:                      # A few sensors can be listed here, in place of a sensor table.
    - {id: N1, x: -240, y: 220, z: 540}
    - {id: N2, x: 10, y: 260, z: 585}
    - {id: N3, x: 230, y: 180, z: 630}
    - {id: N4, x: -260, y: -30, z: 545}
    - {id: N5, x: -20, y: 40, z: 610}
    - {id: N6, x: 250, y: -20, z: 640}
    - {id: N7, x: -130, y: -210, z: 580}
    - {id: N8, x: 120, y: -190, z: 620}
  # End the volume at the ground, or each event has a mirror image in the air.
  volume: {x: [-600, 600], y: [-600, 600], z: [0, 640]}
  # Given a range in m/s, the P speed is found for each event. A flat array cannot tell a deeper event from a
  # different speed, so its events have large errors in depth.
  velocity: {vp: [3000, 5000]}
mqtt: {host: 127.0.0.1}
