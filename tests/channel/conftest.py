import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """These matrices are small, and threads that wait for a busy core slow them tenfold."""
    with threadpool_limits(1):
        yield
