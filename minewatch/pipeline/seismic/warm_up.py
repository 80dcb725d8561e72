"""Load or compile the seismic kernels before the first input needs them."""

import gc

import numpy as np

from minewatch.pipeline.seismic.stages import SeismicPipeline
from minewatch.records import Pick, Waveform
from minewatch.records.times import SECOND, to_ns
from minewatch.settings.seismic import Seismic
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.picking import sensor_picker
from minewatch.solvers.seismic_model import SeismicModel
from minewatch.solvers.source import channel_quality, ground_motion
from minewatch.solvers.traveltime.sensor_network import Network


def compile_picking() -> None:
    sensor_picker.compile_kernels()
    channel_quality.compile_kernels()


def compile_kernels(settings: Seismic, network: Network) -> None:
    """Put a made-up event through a pipeline, so that the first real one waits for no compiler or import."""
    compile_picking()
    ground_motion.compile_kernels()
    pipeline = SeismicPipeline(settings, SeismicModel(network))
    samples = np.random.default_rng(0).normal(size=1000) * np.repeat([1, 30], 500)
    pipeline.take(Waveform(settings.sensors[0].id, "Z", 0, 1000.0, samples), 0)
    picks = [
        Pick(sensor, "P", 1000 * SECOND + to_ns(travel_s))
        for sensor, travel_s in zip(network.index, network.travel_times(np.zeros(3))[::2], strict=False)
    ]
    for pick in picks:
        pipeline.take(pick, 0)
    pipeline.advance(0, last=True)
    Locator(network, settings.location).locate([(pick, "P") for pick in picks])
    # What is loaded by now lasts. Each search through it for garbage would hold an event up for 0.15 s.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
