# The Narim River No. 2 mine, from Liu, Zhang, Bo and Zhu (2021), Sensors 21:4114, Tables 1, 2 and 5 to 8 (CC BY 4.0).
# Each flow is the paper's monthly volume divided by 720 h.
# docs/background/water-benchmarks.md explains what the results show, and what they do not.
#   minewatch schedule -c config/narim.yaml --at 2015-01-01       plans the heating season
#   minewatch schedule -c config/narim.yaml --at 2015-06-01       plans the rest of the year
site: narim
timezone: Asia/Shanghai

water:
  horizon_h: 720                # one month as one step, as in the paper
  step_h: 720
  objective: liu
  seasons: {heating: [12, 1, 2, 3]}
  inflow_m3_h: 1699.444444
  seasonal_inflow_m3_h: {heating: 960.298611}
  # The paper gives no costs, volumes or qualities. Each tank's water is assumed to just meet the strictest limits of
  # its own users, and `reuse` to be as low in solids as `clear`. The stage that fills `clear` can treat 160,770 m³
  # a month.
  tanks:
    - {id: clear, rate_m3_h: 223.291667, quality: {ss: 20, cod: 60, hardness: 450, oil: 1, turbidity: 5}}
    - {id: middle, rate_m3_h: 1477.104874, quality: {ss: 30, cod: 50, hardness: 450, turbidity: 10}}
    - {id: high, rate_m3_h: 1477.104874, quality: {ss: 30, cod: 50, hardness: 450, oil: 1, turbidity: 5}}
    - {id: reuse, rate_m3_h: 1477.104874, quality: {ss: 20, cod: 20, hardness: 450, oil: 0.05, turbidity: 1}}
  users:
    - {id: underground_fire, tanks: [clear], variation_percent: 10,
       demand_m3_h: 118.230350, seasonal_m3_h: {heating: 91.298918},
       limits: {ss: {max: 30}, turbidity: {max: 5}}}
    - {id: grouting, tanks: [clear], variation_percent: 10,
       demand_m3_h: 23.728100, seasonal_m3_h: {heating: 55.323757},
       limits: {ss: {max: 30}, turbidity: {max: 5}}}
    - {id: underground_dust, tanks: [clear], variation_percent: 10,
       demand_m3_h: 11.954202, seasonal_m3_h: {heating: 5.439095},
       limits: {ss: {max: 30}}}
    - {id: underground_cooling, tanks: [clear], variation_percent: 10,
       demand_m3_h: 28.651735, seasonal_m3_h: {heating: 22.233076},
       limits: {ss: {max: 30}, cod: {max: 60}, hardness: {max: 450}, oil: {max: 1}, turbidity: {max: 5}}}
    - {id: hydraulic_support, tanks: [clear], variation_percent: 10,
       demand_m3_h: 4.283878, seasonal_m3_h: {heating: 3.224228},
       limits: {ss: {max: 20}, cod: {max: 60}, hardness: {max: 450}, oil: {max: 1}, turbidity: {max: 5}}}
    - {id: surface_dust, tanks: [middle], variation_percent: 20,
       demand_m3_h: 107.900898, seasonal_m3_h: {heating: 119.377746},
       limits: {ss: {max: 150}}}
    - {id: surface_fire, tanks: [middle], variation_percent: 10,
       demand_m3_h: 107.358509, seasonal_m3_h: {heating: 148.446325},
       limits: {ss: {max: 30}, cod: {max: 50}, hardness: {max: 450}, turbidity: {max: 10}}}
    - {id: coal_preparation, tanks: [high], variation_percent: 20,
       demand_m3_h: 51.165489, seasonal_m3_h: {heating: 67.547423},
       limits: {ss: {max: 400}, hardness: {max: 500}}}
    - {id: heat_exchange, tanks: [high], variation_percent: 25,
       demand_m3_h: 29.818962, seasonal_m3_h: {heating: 20.647647}}
    - {id: surface_cooling, tanks: [high], variation_percent: 20,
       demand_m3_h: 27.866179, seasonal_m3_h: {heating: 26.427255},
       limits: {ss: {max: 30}, cod: {max: 80}, hardness: {max: 450}, oil: {max: 1}, turbidity: {max: 5}}}
    - {id: greening, tanks: [high], variation_percent: 40,
       demand_m3_h: 11.414487, seasonal_m3_h: {heating: 16.409794},
       limits: {cod: {max: 50}, hardness: {max: 450}, turbidity: {max: 10}}}
    - {id: other_domestic, tanks: [high], variation_percent: 40,
       demand_m3_h: 66.188388, seasonal_m3_h: {heating: 48.352636}}
    - {id: boiler, tanks: [reuse], variation_percent: 40,
       demand_m3_h: 11.461217, seasonal_m3_h: {heating: 111.340284},
       limits: {ss: {max: 30}, cod: {max: 60}, hardness: {max: 450}, oil: {max: 1}, turbidity: {max: 5}}}
    - {id: drinking, tanks: [reuse], variation_percent: 40,
       demand_m3_h: 2.399210, seasonal_m3_h: {heating: 2.883468},
       limits: {cod: {max: 20}, hardness: {max: 450}, oil: {max: 0.05}, turbidity: {max: 1}}}
