"""Plants with pumps: one dam, and random cascades."""

import numpy as np

# Eskom's prices, as the two gold mines paid them.
TARIFF = {
    "price_per_kwh": 0.6151,
    "periods": [
        {"from": "07:00", "to": "10:00", "price_per_kwh": 0.8936},
        {"from": "18:00", "to": "20:00", "price_per_kwh": 0.8936},
        {"from": "22:00", "to": "06:00", "price_per_kwh": 0.3902},
    ],
}


def cascade(seed, pumps_by_dam=(2, 2, 2, 3, 3), alike=True, **plant):
    """Each dam lifts to the next. Its pumps must run for 50% to 75% of the time, and it holds 3 to 7 hours of flow."""
    rng, tanks, pumps, flow_m3_h = np.random.default_rng(seed), [], [], 0.0
    for i, count in enumerate(pumps_by_dam):
        own_m3_h = round(rng.uniform(400, 700) if i == 0 else rng.uniform(50, 250))
        flow_m3_h += own_m3_h
        size_m3 = round(flow_m3_h * rng.uniform(3, 7), -2)
        tanks.append(
            {"id": f"d{i}", "max_m3": size_m3, "min_m3": 0.2 * size_m3, "inflow_m3_h": own_m3_h}
            | {"level_m3": round(size_m3 * rng.uniform(0.4, 0.7))}
        )
        m3_h, kwh_per_m3 = flow_m3_h / count / rng.uniform(0.5, 0.75), rng.uniform(1.5, 3.7)
        for number in range(count):
            own = round(m3_h * (1 if alike else rng.uniform(0.85, 1.15)))
            pumps.append(
                {
                    "id": f"p{i}{number}",
                    "from": f"d{i}",
                    "to": f"d{i + 1}" if i + 1 < len(pumps_by_dam) else "discharge",
                }
                | {"m3_h": own, "kw": round(own * kwh_per_m3 * (1 if alike else rng.uniform(0.95, 1.05)))}
                | {"min_run_h": 2, "min_rest_h": 0.5, "max_starts_per_day": 4}
            )
    return {"tanks": tanks, "pumps": pumps, "tariff": TARIFF} | plant


def one_dam(tank=None, **plant):
    """Two pumps that are alike, of which one alone is too few."""
    pump = {
        "from": "dam",
        "to": "discharge",
        "m3_h": 200,
        "kw": 400,
        "min_run_h": 2,
        "min_rest_h": 1,
        "max_starts_per_day": 3,
    }
    tanks = [{"id": "dam", "max_m3": 2000, "min_m3": 200, "level_m3": 1000, "inflow_m3_h": 250} | (tank or {})]
    return {"tanks": tanks, "pumps": [pump | {"id": name} for name in "ab"], "tariff": TARIFF} | plant
