"""A small mine with rules and a workplace, and events sent to it as triggers with amplitudes."""

import numpy as np

from minewatch.records.times import format_time
from minewatch.simulator.mine import Source
from tests.support.shifts import triggers

IN_STOPE, ELSEWHERE = (450.0, 350.0, -750.0), (200.0, 550.0, -600.0)
STOPE = {"id": "stope", "sphere": {"centre": list(IN_STOPE), "radius_m": 80}, "any_event": False}
RULE = {"id": "mine", "magnitude": {"warning": 0.5, "critical": 1.2}, "exclusion_radius_m": 100}
WATCHED = {
    "zones": [STOPE],
    "workplaces": [{"id": "drawpoint", "x": 490, "y": 380, "z": -750}],
    "rules": {"large_event": [RULE]},
    "association": {"wait_s": 0.3},
}


def picks_at(time_ns, magnitude, position=IN_STOPE):
    return triggers(Source(time_ns, position), magnitude, np.random.default_rng(0), p_share=1)


def send_event(client, time_ns, magnitude, position=IN_STOPE):
    for pick in picks_at(time_ns, magnitude, position):
        fields = {"time": format_time(pick.time_ns), "phase": pick.phase, "amplitude": pick.amplitude}
        client.send(f"trigger/{pick.sensor}", fields, wait=False)
