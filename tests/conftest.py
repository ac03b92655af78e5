import pytest

import threej_adapters


@pytest.fixture(autouse=True)
def hosts_start_and_end_stock():
    yield
    threej_adapters.uninstall()
