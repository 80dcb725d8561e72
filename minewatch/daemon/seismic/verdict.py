"""What people are told of a sensor, from all that watch it."""

from typing import Any

from minewatch.daemon.seismic.pipeline import SeismicPipeline


def verdict_on(seismic: SeismicPipeline, sensor: str, *, silent: bool) -> dict[str, Any]:
    """Another thread may ask while the pipeline runs."""
    drifting = sensor in seismic.reviewer.timing.offsets_s
    faults = sorted([*seismic.health.vitals[sensor].faults.copy(), *["silent"] * silent, *["timing"] * drifting])
    return {
        "state": "faulty" if faults else "ok" if sensor in seismic.liveness.heard_ns else "unheard",
        "faults": faults,
        "left_out": sensor in seismic.health.left_out,
    }
