"""The simulated mine's water plant, and what its probes read."""

from typing import Any

import numpy as np

WATER: dict[str, Any] = {
    "inflow_m3_h": 520,
    "period_s": 60,
    "tanks": [
        {"id": "settled", "rate_m3_h": 260, "cost_per_m3": 0.3, "quality": {"ss": 110, "ph": 7.9}},
        {"id": "clear", "rate_m3_h": 220, "cost_per_m3": 0.8, "quality": {"ss": 15, "ph": 7.4}},
        {"id": "polished", "rate_m3_h": 90, "cost_per_m3": 2.1, "quality": {"ss": 2, "ph": 7.1}},
    ],
    "users": [
        {"id": "fire", "demand_m3_h": 60, "priority": 1, "limits": {"ss": {"max": 30}}},
        {
            "id": "grouting",
            "demand_m3_h": 55,
            "priority": 2,
            "limits": {"ss": {"max": 30}, "ph": {"min": 6, "max": 9}},
        },
        {"id": "dust", "demand_m3_h": 120, "priority": 2, "limits": {"ss": {"max": 150}}},
        {"id": "washery", "demand_m3_h": 110, "priority": 3, "limits": {"ss": {"max": 400}}},
    ],
}

_CYCLE_S = 40.0


def readings(elapsed_s: float, rng: np.random.Generator) -> dict[str, dict[str, float]]:
    """Values by tank. For ten seconds of every forty, the clear tank's filter fails."""
    values = {
        tank["id"]: {name: round(value * rng.normal(1, 0.01), 2) for name, value in tank["quality"].items()}
        for tank in WATER["tanks"]
    }
    if 6 <= elapsed_s % _CYCLE_S < 16:
        values["clear"]["ss"] = round(rng.normal(64, 2), 1)
    return values
