import pytest
from hypothesis import HealthCheck, settings

from tests.support.busy_mine import served
from tests.support.servers import DATA, NO_DATA, Client, InfluxDb, Mosquitto, find_program
from tests.support.sites import compile_seismic_kernels

settings.register_profile(
    "seeded", derandomize=True, max_examples=60, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail any test that would be skipped")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skips are not allowed: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CACHE_DIRECTORY", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def compiled():
    """Fills numba's cache, for the processes that a test starts."""
    compile_seismic_kernels()


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip(NO_DATA)
    return DATA


@pytest.fixture
def broker(tmp_path):
    if not find_program("mosquitto"):
        pytest.skip("Mosquitto is not installed: apt install mosquitto")
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def client(broker):
    with Client(broker.port) as subscriber:
        yield subscriber


@pytest.fixture
def influx(tmp_path):
    if not find_program("influxd"):
        pytest.skip("InfluxDB is not installed: apt install influxdb")
    with InfluxDb(tmp_path / "influxdb") as server:
        yield server


@pytest.fixture(scope="session")
def busy_mine(tmp_path_factory, compiled):
    if not (find_program("mosquitto") and find_program("influxd")):
        pytest.skip("Mosquitto or InfluxDB is not installed: apt install mosquitto influxdb")
    with served(tmp_path_factory.mktemp("busy")) as outcome:
        yield outcome
