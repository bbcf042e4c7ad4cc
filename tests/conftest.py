from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
