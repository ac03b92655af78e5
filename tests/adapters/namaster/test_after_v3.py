"""The version after 3.0.1, beside itself. Run this file alone, with that version on the path."""

import itertools

import numpy as np
import pytest

import threej_adapters
from tests.adapters.namaster.fields import BINS, LMAX, TOEPLITZ, catalogue, field, nmt, spectra
from tests.support import assert_agrees

pytestmark = [
    pytest.mark.skipif(not hasattr(nmt, "master"), reason="no release of pymaster has this"),
    pytest.mark.hands_back("catalogue's noise", "purification"),
    pytest.mark.filterwarnings("ignore::threej_adapters.HostFaultWarning", "ignore:There are few"),
]
PAIRS = {
    "00": lambda: (field(0), field(0, 1), {}),
    "02": lambda: (field(0, beam=True), field(2, 1, beam=True), {}),
    "12": lambda: (field(1), field(2, 1), {}),
    "teb": lambda: (field(0), field(1), {"is_teb": True}),
    "pure": lambda: (field(2, purify_e=True), field(2, 1, purify_b=True), {}),
    "teb, pure": lambda: (field(0), field(2, purify_b=True), {"is_teb": True}),
    "FKP": lambda: (field(2), field(2, 1), {"normalization": "FKP"}),
    "catalogue": lambda: (catalogue(2), catalogue(2), {}),
    "toeplitz": lambda: (field(2), field(2), TOEPLITZ),
    "anisotropic": lambda: (field(2, anisotropic=True), field(2, 1, anisotropic=True), {}),
    "anisotropic 0s": lambda: (field(0), field(2, anisotropic=True), {}),
    "anisotropic s0": lambda: (field(2, anisotropic=True), field(0), {}),
    "anisotropic 21": lambda: (field(2, anisotropic=True), field(1), {}),
}


def compare(run, condition=20):
    theirs = run()
    with threej_adapters.installed("namaster"):
        assert nmt.NmtWorkspace.__module__.endswith("after_v3")
        for pair in zip(run(), theirs, strict=True):
            assert_agrees(*pair, condition=condition)


@pytest.mark.parametrize("case", PAIRS)
def test_workspaces(case, tmp_path):
    def run():
        one, other, options = PAIRS[case]()
        workspace, found = nmt.NmtWorkspace.from_fields(one, other, BINS, **options), []
        cl, beam, path = spectra(workspace.ncls), np.linspace(1, 0.7, LMAX + 1), tmp_path / "w.fits"
        for change in (
            lambda: workspace.write_to(str(path)),
            lambda: workspace.update_beams(beam, beam**2),
            lambda: workspace.update_bins(nmt.NmtBin.from_lmax_linear(LMAX, 9)),
            workspace.get_coupling_matrix,
        ):
            change()
            found += [workspace.couple_cell(cl), workspace.decouple_cell(cl)]
            found += [workspace.get_bandpower_windows()]
        again = nmt.NmtWorkspace.from_file(str(path))
        return [*found, workspace.get_coupling_matrix(), again.decouple_cell(cl)]

    compare(run)


FOURS = {
    **{str(s): lambda s=s: map(field, s, range(4)) for s in itertools.product((0, 2), repeat=4)},
    "catalogue": lambda: [catalogue(2)] * 4,
    "scalar catalogue": lambda: [catalogue(0)] * 4,
    "with a map": lambda: [field(2), catalogue(2), catalogue(2), field(2)],
}


@pytest.mark.parametrize("case", FOURS)
def test_covariances(case, tmp_path):
    def run():
        a1, a2, b1, b2 = fields = list(FOURS[case]())
        pairs = enumerate(itertools.product((a1, a2), (b1, b2)))
        given = [spectra(one.nmaps * other.nmaps, seed) for seed, (one, other) in pairs]
        given += [nmt.NmtWorkspace(a1, a2, BINS), nmt.NmtWorkspace(b1, b2, BINS)]
        made, path = nmt.NmtCovarianceWorkspace(*fields), str(tmp_path / "cw.fits")
        made.write_to(path)
        again = nmt.NmtCovarianceWorkspace.from_file(path)
        return [
            each.gaussian_covariance(*given, coupled=coupled)
            for each in (made, again)
            for coupled in (False, True)
        ]

    compare(run)


def test_kernels_that_a_script_edits_in_place():
    def run():
        made, cl = nmt.NmtCovarianceWorkspace(field(2), field(2)), spectra(4)
        made.xiSS[0]["pp"][9, 20] += 0.01
        made.xiSS[1]["mm"] = 0 * made.xiSS[1]["mm"]
        given = cl, 2 * cl, cl[::-1], cl**2, nmt.NmtWorkspace(field(2), field(2), BINS)
        return [made.gaussian_covariance(*given, coupled=coupled) for coupled in (False, True)]

    compare(run)


def test_general_matrices_are_zero_below_the_row_spin():
    compare(lambda: [nmt.get_general_coupling_matrix(spectra(1)[0], 0, 1, 2, 3)], condition=1)


def test_exact_corrects_the_anisotropic_fault():
    """The coupling of a scalar field with a spin field is the same in either order."""
    pair, cl = (field(2, anisotropic=True), field(0)), spectra(2)
    expected = nmt.NmtWorkspace(*pair[::-1], BINS).couple_cell(cl)
    assert np.abs(nmt.NmtWorkspace(*pair, BINS).couple_cell(cl) - expected).max() > 1e-6
    with threej_adapters.installed("namaster", exact=True):
        assert_agrees(nmt.NmtWorkspace(*pair, BINS).couple_cell(cl), expected)
