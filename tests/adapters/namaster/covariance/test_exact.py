import itertools

import numpy as np
import pytest

from tests.adapters.namaster.fields import nmt
from tests.backend.covariance.truth import healpy, sky_columns, wick
from tests.support import assert_agrees
from threej_adapters.namaster import NmtWorkspace, exact_covariance

LMAX = 13
X, Y, Z = healpy.pix2vec(8, np.arange(768))
MASK, RED = np.clip(X + 0.6, 0, 1) ** 3, 1 / (np.arange(LMAX + 1) + 4.0) ** 2
MATRIX = np.array([[4, 1, 0], [1, 1, 0], [0, 0, 0.02]])[:, :, None] * RED
BINS = nmt.NmtBin.from_edges([2, 6, 10], [6, 10, 14]), nmt.NmtBin.from_edges([2, 8], [8, 14])
SIZES = {"lmax": LMAX, "lmax_mask": LMAX, "n_iter": 0}
EVERY_MODE = {"skies": 4, "bright_modes": 999}
TEMPLATES = np.array([[Y, Z], [Z * Y, X]])


def fields(maps, options):
    scalar = nmt.NmtField(MASK[::-1], maps[:1], templates=TEMPLATES[:, :1], **SIZES)
    return scalar, nmt.NmtField(MASK, maps[1:], **SIZES, **options)


@pytest.fixture(autouse=True)
def every_mode_is_bright(monkeypatch):
    """Then no signal is drawn, and only the float32 products stand between it and the truth."""
    monkeypatch.setattr("threej_backend.covariance._skies.draws._BRIGHT", 1e-30)


def truth(options, sides, variance=0):
    """By NaMaster's own fields, one mode or one pixel at a time."""
    if np.any(variance):
        maps = np.eye(3 * 768)[768:].reshape(-1, 3, 768) * np.sqrt(variance)
        maps = maps[maps[:, 1:, MASK > 0].any(axis=(1, 2))]
    else:
        maps = [healpy.alm2map(each.copy(), 8) for each in sky_columns(MATRIX)]
    columns = [np.vstack([f.get_alms() for f in fields(each, options)]) for each in maps]
    spectra = [[[pair] for pair in itertools.product(*side[1:])] for side in sides]
    by_l = wick(columns, np.eye(LMAX + 1), spectra[0] + spectra[1])[0]
    by_l = by_l[: len(spectra[0]), :, len(spectra[0]) :].reshape(len(spectra[0]) * (LMAX + 1), -1)
    left, right = (
        np.array([w.decouple_cell(cl.reshape(-1, LMAX + 1)).T.ravel() for cl in np.eye(size)])
        for (w, *_), size in zip(sides, by_l.shape, strict=True)
    )
    return left.T @ by_l @ right


@pytest.mark.parametrize(
    "options",
    [
        {"purify_b": True, "templates": TEMPLATES},
        {"mask_22": MASK * (1 + Y / 3), "mask_12": MASK * Z / 4},
    ],
    ids=["purified and deprojected", "anisotropic"],
)
@pytest.mark.filterwarnings("ignore::threej_adapters.HostFaultWarning")
def test_an_auto_spectrum(options):
    field = fields(np.zeros((3, 768)), options)[1]
    workspace = NmtWorkspace(field, field, BINS[0])
    expected = truth(options, [(workspace, (1, 2), (1, 2))] * 2)
    found = exact_covariance(field, MATRIX[1:, 1:].reshape(4, -1), workspace, **EVERY_MODE)
    scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    assert_agrees(found / scale, expected / scale, 1e-6)


def test_uneven_noise():
    field, variance = fields(np.zeros((3, 768)), {})[1], 5**X
    workspace = NmtWorkspace(field, field, BINS[1])
    expected = truth({}, [(workspace, (1, 2), (1, 2))] * 2, variance).diagonal()
    noise = np.where(MASK > 0, variance, np.inf)
    found = exact_covariance(field, np.zeros((4, 14)), workspace, noise=noise, precision=0.02)
    assert np.abs(found.diagonal() / expected - 1).max() < 4 * 0.02


def test_a_block_between_two_spectra_with_other_bins():
    t, p = fields(np.zeros((3, 768)), {})
    wa, wb = NmtWorkspace(t, p, BINS[0]), nmt.NmtWorkspace(p, p, BINS[1])
    expected = truth({}, [(wa, (0,), (1, 2)), (wb, (1, 2), (1, 2))], 0)
    cls = {(t, t): MATRIX[0, :1], (p, t): MATRIX[0, 1:], (p, p): MATRIX[1:, 1:].reshape(4, -1)}
    found = exact_covariance([t, p, p, p], cls, wa, wb, **EVERY_MODE)
    assert_agrees(found, expected, 1e-6)
    del cls[t, t]
    with pytest.raises(ValueError, match="lacks the spectra of fields 0 and 0"):
        exact_covariance([t, p], cls, wa)
