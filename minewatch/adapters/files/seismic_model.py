"""What a site's network needs from files: its travel-time tables, cached or computed, and its responses."""

from minewatch.adapters.files.array_cache import cached
from minewatch.adapters.files.velocity_grid import read_velocity_grid
from minewatch.adapters.files.xml_formats.stationxml_responses import read_responses
from minewatch.adapters.inputs.sensor_names import SensorNames
from minewatch.cache_folder import cache_folder
from minewatch.errors import InputError
from minewatch.logs import log
from minewatch.records import Response, VelocityGrid
from minewatch.settings.seismic import Seismic
from minewatch.solvers.seismic_model import SeismicModel
from minewatch.solvers.traveltime.sensor_network import Network
from minewatch.solvers.traveltime.tables import VERSION, Each, Tables, build_tables


def load_seismic_model(settings: Seismic) -> SeismicModel:
    return SeismicModel(load_network(settings), load_responses(settings))


def load_responses(settings: Seismic) -> list[Response]:
    names = SensorNames(settings)
    return [response for path in settings.size.stationxml for response in read_responses(path, names)]


def load_grid(settings: Seismic) -> VelocityGrid | None:
    if settings.velocity.grid is None:
        return None
    grid = read_velocity_grid(settings.velocity.grid)
    if any(
        axis[0] > high or axis[-1] < low for axis, (low, high) in zip(grid.axes, settings.volume.spans, strict=True)
    ):
        raise InputError(
            f"{settings.velocity.grid}: lies outside the volume: check that both use the same coordinates, with z up"
        )
    return grid


def load_network(settings: Seismic, each: Each = map) -> Network:
    velocity = settings.velocity
    if velocity.vp is not None:
        return Network(settings)
    places = [sensor.position for sensor in settings.sensors]
    sources = [repr((VERSION, places, settings.volume, velocity.layers, velocity.profile)).encode()]
    if grid := load_grid(settings):
        sources += [array.tobytes() for array in (*grid.axes, grid.vp, grid.vs) if array is not None]

    def compute() -> Tables:
        log.info("computing travel-time tables", sensors=len(places))
        return build_tables(settings, grid, each)

    return Network(settings, Tables(*cached(settings.cache_dir or cache_folder(), sources, compute)))
