# Two borehole strings of sensors under two thin, fast layers. The geometry is that of Wuestefeld et al. (2018),
# Geophysics 83(4):KS35, but the velocities are not from that paper. docs/background/groningen.md uses this site.
site: groningen-like
seismic:
  sensors: groningen-like-sensors.csv
  volume: {x: [-2500, 2500], y: [-2500, 2500], z: [-3400, -2000]}
  velocity:
    layers:                     # `top` is an elevation. The first layer continues upwards, and the last downwards.
      - {top: 0, vp: 4400, vs: 2500}        # salt
      - {top: -2099, vp: 5900, vs: 3300}    # anhydrite
      - {top: -2144, vp: 4400, vs: 2500}    # salt
      - {top: -2720, vp: 5900, vs: 3300}    # anhydrite cap rock
      - {top: -2765, vp: 3900, vs: 2250}    # reservoir
      - {top: -3050, vp: 4300, vs: 2450}    # basement
  zones:                        # These raise no alerts. They make `minewatch assess` report on each depth range.
    - {id: above, any_event: false, box: {x: [-2500, 2500], y: [-2500, 2500], z: [-2719, -2000]}}
    - {id: cap-rock, any_event: false, box: {x: [-2500, 2500], y: [-2500, 2500], z: [-2765, -2719.5]}}
    - {id: below, any_event: false, box: {x: [-2500, 2500], y: [-2500, 2500], z: [-3400, -2765.5]}}
