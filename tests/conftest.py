import pytest

import threej_adapters
import threej_backend


@pytest.fixture(autouse=True)
def hosts_start_and_end_stock():
    yield
    threej_adapters.uninstall()
    threej_backend.cache.clear()
    threej_backend.cache.limit = None
