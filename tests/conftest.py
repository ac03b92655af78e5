import pytest

import threej_adapters
import threej_backend
from threej_adapters._common import report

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
    monkeypatch.setattr("threej_adapters.healpy.ducc_lanes", lambda: 8)


def pytest_addoption(parser):
    parser.addoption("--hand-back", metavar="PATH", help="force one seam to hand its calls back")


@pytest.fixture(autouse=True, scope="session")
def a_forced_seam_is_called(request):
    """With a misspelt name every test would pass, as if none of them could fail."""
    forced, names, timed = request.config.getoption("--hand-back"), set(), report.timed

    def noting(name, reason, call):
        names.add(name)
        return timed(name, reason, call)

    with pytest.MonkeyPatch.context() as patch:
        if forced:
            patch.setattr(report, "timed", noting)
        yield
    if forced and forced not in names:
        pytest.fail(f"no test called {forced}: --hand-back takes one of {sorted(names)}", False)
