"""What was stored with release a3fdfde's weak digest opens whole, and is checked without it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import threej_backend as tb
from tests.support import need
from threej_backend.covariance._skies.folder import ObservedSkies

need("pymaster")
from tests.release.make_fixtures import resumable  # noqa: E402
from threej_adapters import namaster  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RELEASE = Path(__file__).with_name("a3fdfde")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(RELEASE / "observed", "observed")


@pytest.mark.parametrize("name", ["workspace", "toeplitz", "covariance"])
def test_a_workspace_keeps_its_spectra(name):
    cls = namaster.NmtCovarianceWorkspace if name == "covariance" else namaster.NmtWorkspace
    stored = cls.from_file(str(RELEASE / f"pymaster2/{name}.fits.gz"))
    stored.write_to("compact.fits", compact=True)
    assert b"THREEJ_SPECTRA" in Path("compact.fits").read_bytes()


def test_a_folder_resumes_and_stays_that_releases():
    before = dict(np.load("observed/threej-skies.npz"))
    resumable(6, observed := [])
    assert len(observed) == 3 + 2  # Three for linearity, and one for each bright multipole.
    after = np.load("observed/threej-skies.npz")
    assert all(np.array_equal(after[name], before[name]) for name in before)
    with pytest.raises(ValueError, match="other spectra"):  # Only the first rank opens it.
        ObservedSkies("observed").fetch(1, lambda: 2 * np.load("observed/sky-000001.npy"))


@pytest.mark.parametrize("l", [0, 1, 2, 15])
def test_other_spectra_are_refused(l, monkeypatch):
    exact_covariance = tb.exact_covariance

    def with_another_spectrum(observe, cls, *args, **options):
        cls["TT"][l] *= 1.01
        return exact_covariance(observe, cls, *args, **options)

    monkeypatch.setattr(tb, "exact_covariance", with_another_spectrum)
    with pytest.raises(ValueError, match="other spectra"):
        resumable(6, [])


def test_a_new_folder_tells_that_release_to_upgrade():
    shutil.rmtree("observed")
    resumable(6, [])
    assert np.load("observed/threej-skies.npz")["format"] > 1
