# A coal mine's water plant, with storage, a tariff and a licensed discharge. The figures are invented.
# docs/using/water.md explains how to describe a plant, and docs/reference/site-file.md lists every setting.
#   minewatch schedule -c config/waterworks.yaml --plot plan.png
site: waterworks
timezone: Australia/Sydney      # the tariff and the daily demand follow this clock

water:
  inflow_m3_h: 600
  tariff:
    price_per_kwh: 0.08         # the price outside the periods. Where periods overlap, the last one applies
    periods:
      - {from: "07:00", to: "22:00", price_per_kwh: 0.16}
      - {from: "15:00", to: "21:00", price_per_kwh: 0.34, days: [mon, tue, wed, thu, fri]}

  tanks:                        # a tank's rate and costs are those of the treatment stage that fills it
    - {id: sump, rate_m3_h: 2000, max_m3: 9000, min_m3: 500, headroom_m3: 3000, level_m3: 3000, quality: {ss: 900, ph: 7.9}}
    - id: settled
      fed_by: sump
      rate_m3_h: 1000
      max_m3: 3000
      min_m3: 300
      level_m3: 1800            # used until the level is measured. Plans also return to this level
      chemicals_per_m3: 0.04
      repair_per_m3: 0.02
      energy_kwh_per_m3: 1.4    # for lifting the water from underground
      quality: {ss: 45, ph: 7.8}
    - id: filtered
      fed_by: settled
      rate_m3_h: 320
      max_m3: 2000
      min_m3: 100
      reserve_m3: 500           # kept for fire fighting, on top of the minimum. No plan uses it
      level_m3: 1400
      area_m2: 400              # turns a measured depth into a volume
      chemicals_per_m3: 0.05
      repair_per_m3: 0.03
      energy_kwh_per_m3: 0.4
      quality: {ss: 12, ph: 7.5}
    - id: polished
      fed_by: settled
      rate_m3_h: 150
      max_m3: 900
      min_m3: 200
      level_m3: 600
      chemicals_per_m3: 0.2
      repair_per_m3: 0.16
      energy_kwh_per_m3: 1.8
      quality: {ss: 1, ph: 7.1}

  discharge: {tanks: [settled], max_m3_h: 650, cost_per_m3: 0.02, limits: {ss: {max: 50}, ph: {min: 6.5, max: 8.5}}}

  users:                        # priority 1 is served first. `tanks` lists those piped to the user, nearest first
    - {id: fire_main, demand_m3_h: 25, priority: 1, tanks: [filtered, polished], limits: {ss: {max: 30}}}
    - id: supports
      priority: 1
      tanks: [filtered, polished]
      limits: {ss: {max: 20}}
      demand_from: {underground: {support_m3_day: 3, supports: 160, cooling_m3_day: 360}}
    - id: camp
      priority: 1
      tanks: [polished]
      limits: {ss: {max: 5}, ph: {min: 6.5, max: 8.5}}
      demand_from: {domestic: {residents: 1500, resident_l_day: 240}}
      daily: {"06:00": 1.3, "22:00": 0.4}    # each factor multiplies the demand from that time until the next
    - id: grouting
      demand_m3_h: 55
      priority: 2
      tanks: [filtered, polished]
      pipes: {polished: {max_m3_h: 30}}
      limits: {ss: {max: 30}}
    - id: dust
      demand_m3_h: 70
      priority: 2
      daily: {"06:00": 1.5, "18:00": 0.5}
      variation_percent: 20     # an hour's supply may be this much higher or lower, if the day's total is kept
      tanks: [filtered, settled]
      pipes: {settled: {energy_kwh_per_m3: 0.1}}
      limits: {ss: {max: 150}}
    - {id: washery, demand_m3_h: 140, priority: 3, variation_percent: 20, tanks: [settled, filtered], limits: {ss: {max: 400}}}

  sources:                      # readings that gateways publish on their own topics, in their own JSON
    - topic: application/+/device/+/event/up            # ChirpStack
      where: {deviceInfo.devEui: 70b3d57ba0003bb8}
      id: filtered
      time: time
      values: {ph: object.ph.value}
    - topic: v3/+/devices/filtered-level/up             # The Things Stack
      id: filtered
      time: received_at
      values:                   # the probe is 5,200 mm above the floor, and measures the distance down to the water
        level_m3: {path: uplink_message.decoded_payload.distance, scale: -1, offset: 5200, unit: mm}

mqtt: {host: 127.0.0.1, port: 1883}
