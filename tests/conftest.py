from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def data():
    """The folder of real files, which may not ship with the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data files are absent")
    return folder


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """These matrices are small, and threads that wait for a busy core slow them tenfold."""
    with threadpool_limits(1):
        yield
