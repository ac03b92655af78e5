import pytest

import threej_adapters
import threej_backend

pytest.register_assert_rewrite("tests.backend.covariance.truth")


@pytest.fixture(autouse=True)
def hosts_start_and_end_stock():
    yield
    threej_adapters.uninstall()
    threej_backend.cache.clear()
    threej_backend.cache.limit = None


@pytest.fixture(autouse=True)
def small_maps_are_served(monkeypatch):
    """The tests' maps are all small, and would otherwise compare a host with itself."""
    monkeypatch.setattr("threej_adapters._common.transforms.SMALL_MAP", 0)


def pytest_addoption(parser):
    parser.addoption("--hand-back", metavar="PATH", help="force one seam to hand its calls back")
