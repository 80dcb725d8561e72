"""What people are told of a sensor, from all that watch it."""

from typing import Any

from minewatch.pipeline.seismic.stages import SeismicPipeline


def sensor_status(seismic: SeismicPipeline, sensor: str, *, silent: bool) -> dict[str, Any]:
    """Another thread may ask while the pipeline runs."""
    drifting = sensor in seismic.final_locator.timing.offsets_s or sensor in seismic.final_locator.lost.named
    faults = sorted(
        [*seismic.detector.health.vitals[sensor].faults.copy(), *["silent"] * silent, *["timing"] * drifting]
    )
    return {
        "state": "faulty" if faults else "ok" if sensor in seismic.detector.progress.heard_ns else "unheard",
        "faults": faults,
        "left_out": sensor in seismic.detector.health.left_out,
    }
