"""Load or compile the seismic kernels before the first input needs them."""

import gc

import numpy as np

from minewatch.adapters import miniseed
from minewatch.daemon.seismic.pipeline import SeismicPipeline
from minewatch.records import Pick, Waveform
from minewatch.settings.seismic import Seismic
from minewatch.settings.size import Sizing
from minewatch.solvers.location.locator import Locator
from minewatch.solvers.picking import picker
from minewatch.solvers.source import condition, motion
from minewatch.times import SECOND, to_ns


def compile_picking() -> None:
    miniseed.compile_kernels()
    picker.compile_kernels()
    condition.compile_kernels()


def compile_kernels(settings: Seismic) -> None:
    """Put a made-up event through a pipeline, so that the first real one waits for no compiler or import."""
    compile_picking()
    motion.compile_kernels()
    # Without the responses, which are slow to read and need no kernel.
    pipeline = SeismicPipeline(settings.model_copy(update={"size": Sizing()}))
    network = pipeline.network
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
