from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.live import container_nats, local_nats, running_exchange

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small_books():
    return Path(__file__).parent / "data" / "small"


@pytest.fixture(scope="session")
def market_data():
    """Vendors' chains and the paper's books, which may not be redistributed."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the market data in ../shared/data is not on this machine")
    return folder


def pytest_addoption(parser):
    parser.addoption("--nats", choices=["embedded", "container"], default="embedded", help="Where NATS runs.")


@pytest.fixture(scope="session")
def nats(request):
    """The one source of NATS servers: `async with nats(folder) as server`."""
    return container_nats if request.config.getoption("--nats") == "container" else local_nats


@pytest.fixture
def own_exchange(nats, tmp_path):
    """For a test that needs other rules, or breaks things: `async with own_exchange(...) as exchange`."""
    return partial(running_exchange, nats, tmp_path)


@pytest.fixture(scope="session")
async def shared_exchange(nats, tmp_path_factory):
    rules = "heartbeat_timeout_seconds = 1\n[baskets]\ninterval_seconds = 0.1"
    async with running_exchange(nats, tmp_path_factory.mktemp("exchange"), rules=rules) as exchange:
        yield exchange


@pytest.fixture
async def exchange(shared_exchange):
    """Every service, running. Tests keep out of each other's way with new accounts and tickers."""
    yield shared_exchange
    await shared_exchange.close_connections()
