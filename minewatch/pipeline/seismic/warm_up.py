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

# One step of a large network makes thousands of objects, and frees nearly all of them without a search for garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def compile_picking() -> None:
    sensor_picker.compile_kernels()
    channel_quality.compile_kernels()


def compile_kernels(settings: Seismic, network: Network) -> None:
    """Put a made-up event through a pipeline, so that the first real one waits for no compiler or import."""
    pipeline = SeismicPipeline(settings, SeismicModel(network))
    _pick(pipeline)
    _associate(pipeline, network)
    _locate(settings, network)
    # What is loaded by now lasts. Each search through it for garbage would hold an event up for 0.15 s.
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def _pick(pipeline: SeismicPipeline) -> None:
    ground_motion.compile_kernels()
    compile_picking()
    samples = np.random.default_rng(0).normal(size=1000) * np.repeat([1, 30], 500)
    pipeline.take(Waveform(pipeline.settings.sensors[0].id, "Z", 0, 1000.0, samples), 0)


def _picks(network: Network) -> list[Pick]:
    return [
        Pick(sensor, "P", 1000 * SECOND + to_ns(travel_s))
        for sensor, travel_s in zip(network.index, network.travel_times(np.zeros(3))[::2], strict=False)
    ]


def _associate(pipeline: SeismicPipeline, network: Network) -> None:
    picks = _picks(network)
    # Three that make no event, for the kernel that looks through what is left over.
    for pick in picks + [pick._replace(time_ns=2000 * SECOND) for pick in picks[:3]]:
        pipeline.take(pick, 0)
    pipeline.advance(0, last=True)


def _locate(settings: Seismic, network: Network) -> None:
    Locator(network, settings.location).locate([(pick, "P") for pick in _picks(network)])


def _any_site() -> tuple[Seismic, Network]:
    """Every site's kernels take the same types."""
    places = np.random.default_rng(0).uniform(0, 500, (12, 3)).tolist()
    sensors = [{"id": f"S{i}", "x": x, "y": y, "z": z} for i, (x, y, z) in enumerate(places)]
    volume, velocity = dict.fromkeys("xyz", (0, 500)), {"vp": 5000, "vs": 3000}
    settings = Seismic.model_validate({"sensors": sensors, "volume": volume, "velocity": velocity})
    return settings, Network(settings)


def _compile_location() -> None:
    _locate(*_any_site())


def _compile_sizing() -> None:
    settings, network = _any_site()
    _pick(SeismicPipeline(settings, SeismicModel(network)))


def _compile_association() -> None:
    settings, network = _any_site()
    _associate(SeismicPipeline(settings, SeismicModel(network)), network)


# Each can run in a process of its own. Association ends by locating, so it starts late enough to find that done.
COMPILING_STEPS = {
    "location": _compile_location,
    "picking": sensor_picker.compile_kernels,
    "association": _compile_association,
    "channel quality": channel_quality.compile_kernels,
    "sizing": _compile_sizing,
}
