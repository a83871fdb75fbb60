import signal
from pathlib import Path

import pytest

pytest_plugins = ["tests.support.broker", "tests.support.graph_files", "tests.support.web"]

SHARED_DATA = Path(__file__).parents[2] / "shared" / "data"


def pytest_configure():
    """A shell starts background jobs with SIGINT ignored, and our children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="module", params=["native", "grpcio"])
def transport(request) -> str:
    """The flag that chooses each transport in turn. The tests that use it hold for both."""
    return f"--transport={request.param}"


@pytest.fixture(scope="session")
def shared_data() -> Path:
    """Public graphs and streams that are too large to commit, kept beside the checkout."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"there is no {SHARED_DATA}")
    return SHARED_DATA
