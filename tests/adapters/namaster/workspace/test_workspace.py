import copy
import pickle

import numpy as np
import pytest

import threej_adapters
from tests.adapters.namaster.fields import (
    BINS,
    LMAX,
    TOEPLITZ,
    UNEVEN_BINS,
    car_field,
    catalogue,
    field,
    nmt,
    spectra,
)
from tests.support import assert_agrees, need
from threej_adapters.namaster import NmtWorkspace, coupling
from threej_adapters.namaster.workspace import reuse
from threej_backend import ConditionWarning, MaskWarning, cache

pytestmark = pytest.mark.filterwarnings("ignore:NaMaster swaps")
Stock = nmt.NmtWorkspace
PURE_B, PURE_E = {"purify_b": True}, {"purify_e": True}
CASES = {
    "00": lambda: (field(0), field(0, 1), {}),
    "02": lambda: (field(0, beam=True), field(2, 1, beam=True), {}),
    "20": lambda: (field(2), field(0, 1), {}),
    "22": lambda: (field(2, beam=True), field(2, beam=True), {}),
    "01": lambda: (field(0), field(1), {}),
    "12": lambda: (field(1), field(2, 1), {}),
    "33": lambda: (field(3), field(3, 1), {}),
    "teb": lambda: (field(0), field(2), {"is_teb": True}),
    "teb, spin 1": lambda: (field(0), field(1), {"is_teb": True}),
    "teb, pure": lambda: (field(0), field(2, **PURE_B), {"is_teb": True}),
    "pure B": lambda: (field(2, **PURE_B), field(2, **PURE_B), {}),
    "pure E and B": lambda: (field(2, **PURE_E), field(2, 1, **PURE_E, **PURE_B), {}),
    "one pure": lambda: (field(2), field(2, **PURE_B), {}),
    "pure and scalar": lambda: (field(2, **PURE_E), field(0), {}),
    "FKP": lambda: (field(2), field(2, 1), {"normalization": "FKP"}),
    "lmax_mask": lambda: (field(2, lmax_mask=60), field(2, 1, lmax_mask=60), {}),
    "CAR": lambda: (car_field(0), car_field(2), {}),
    "catalogue": lambda: (catalogue(2), catalogue(2), {}),
    "catalogue, FKP": lambda: (catalogue(0), catalogue(0), {"normalization": "FKP"}),
    "catalogue and map": lambda: (catalogue(0), field(2), {}),
    "anisotropic": lambda: (field(2, anisotropic=True), field(2, 1, anisotropic=True), {}),
    "anisotropic 0s": lambda: (field(0), field(2, anisotropic=True), {}),
    "anisotropic s0": lambda: (field(1, anisotropic=True), field(0), {}),
    "anisotropic 12": lambda: (field(1), field(2, anisotropic=True), {}),
    "toeplitz 00": lambda: (field(0), field(0), TOEPLITZ),
    "toeplitz teb": lambda: (field(0), field(2), {"is_teb": True, **TOEPLITZ}),
    "toeplitz, wide band": lambda: (field(2), field(2), TOEPLITZ | {"dl_band": 40}),
    "toeplitz, least": lambda: (field(2), field(2), {"l_toeplitz": 9, "l_exact": 9, "dl_band": 0}),
}


def both(case, bins=BINS):
    first, second, options = CASES[case]()
    return [each.from_fields(first, second, bins, **options) for each in (NmtWorkspace, Stock)]


def assert_same_workspace(mine, theirs):
    for name in ("lmax", "lmax_fields", "lmax_mask", "is_teb", "ncls", "norm_type"):
        assert getattr(mine.wsp, name) == getattr(theirs.wsp, name)
    assert mine.wsp.bin.n_bands == theirs.wsp.bin.n_bands
    assert mine.wsp.bin.ell_max == theirs.wsp.bin.ell_max
    cl, bias, noise = (spectra(theirs.wsp.ncls, seed) for seed in range(3))
    assert_agrees(mine.get_coupling_matrix(), theirs.get_coupling_matrix())
    assert_agrees(mine.couple_cell(cl), theirs.couple_cell(cl))
    # These go through the inverse of a matrix whose condition number is below 10.
    assert_agrees(mine.get_bandpower_windows(), theirs.get_bandpower_windows(), condition=10)
    arguments = cl, 0.1 * bias, 0.2 * noise
    assert_agrees(mine.decouple_cell(*arguments), theirs.decouple_cell(*arguments), condition=10)


@pytest.mark.parametrize("case", CASES)
def test_against_stock(case):
    mine, theirs = both(case, UNEVEN_BINS)
    assert isinstance(mine, Stock)
    assert_same_workspace(mine, theirs)


@pytest.mark.parametrize("case", ["00", "teb, pure", "FKP", "anisotropic", "toeplitz teb"])
@pytest.mark.parametrize("suffix", [".fits", ".fits.gz"])
def test_files_go_both_ways(case, suffix, tmp_path):
    mine, theirs = both(case, UNEVEN_BINS)
    paths = [str(tmp_path / f"{name}{suffix}") for name in ("mine", "theirs")]
    mine.write_to(paths[0])
    theirs.write_to(paths[1])
    assert_same_workspace(Stock.from_file(paths[0]), theirs)
    reread = NmtWorkspace.from_file(paths[1])
    assert_same_workspace(reread, theirs)
    reread.write_to(paths[1])
    assert np.array_equal(
        Stock.from_file(paths[1]).get_coupling_matrix(), theirs.get_coupling_matrix()
    )
    assert len(list(tmp_path.iterdir())) == 2


def test_a_file_without_its_unbinned_matrix(tmp_path):
    theirs, path = both("22")[1], str(tmp_path / "w.fits")
    theirs.write_to(path)
    mine = NmtWorkspace.from_file(path, read_unbinned_MCM=False)
    assert_agrees(mine.decouple_cell(spectra(4)), theirs.decouple_cell(spectra(4)))
    assert_agrees(Stock.decouple_cell(mine, spectra(4)), theirs.decouple_cell(spectra(4)))
    with pytest.raises(ValueError, match="unbinned"):
        mine.get_bandpower_windows()


def test_a_file_with_a_table_for_each_band(tmp_path):
    fits, theirs, path = need("astropy.io.fits"), both("02")[1], str(tmp_path / "w.fits")
    theirs.write_to(path)
    with fits.open(path, mode="update") as hdus:
        table = hdus.pop(hdus.index_of("BANDPOWERS"))
        bands = [table.data[table.data["BAND"] == band] for band in range(table.header["N_BANDS"])]
        counts = np.rec.fromarrays([np.int32([len(band) for band in bands])], names="NELLS")
        hdus.append(fits.BinTableHDU(counts, name="BINS_SUMMARY"))
        hdus[-1].header.update(N_BANDS=len(bands), ELL_MAX=LMAX)
        for number, band in enumerate(bands, 1):
            columns = np.rec.fromarrays([band[name] for name in ("ELLS", "WEIGHTS", "F_ELL")])
            hdus.append(fits.BinTableHDU(columns, name=f"BINS_BAND_{number}"))
    assert_same_workspace(NmtWorkspace.from_file(path), theirs)


@pytest.mark.parametrize("case", ["22", "FKP", "toeplitz 00"])
def test_updates(case):
    pair = both(case)
    matrix = pair[1].get_coupling_matrix()
    matrix[-1] *= 1.5
    beam = np.linspace(1, 0.7, LMAX + 5)
    for name, arguments in (
        ("update_beams", (beam, list(beam**2))),
        ("update_bins", (UNEVEN_BINS,)),
        ("update_coupling_matrix", (matrix,)),
        ("update_bins", (BINS,)),
    ):
        for workspace in pair:
            getattr(workspace, name)(*arguments)
        assert_same_workspace(*pair)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.serves_nothing
def test_compression_keeps_every_bit(seed, monkeypatch):
    monkeypatch.setattr(coupling, "_CHUNK_BYTES", 2000)
    rng = np.random.default_rng(seed)
    kernels = rng.normal(size=(3, 20, 20)) * (np.arange(20) >= [[0], [7], [20]])[:, :, None]
    matrix = kernels[rng.integers(3, size=(3, 3))] * rng.choice([1, -1], size=(3, 3, 1, 1))
    matrix = matrix.transpose(2, 0, 3, 1).reshape(60, 60)
    assert len(coupling.compress(matrix, 20, 3).parts) <= 2
    matrix[rng.integers(60, size=3), rng.integers(60, size=3)] = 5.0
    assert np.array_equal(coupling.compress(matrix, 20, 3).matrix(), matrix)


def test_the_hosts_c_functions_accept_it():
    mine, theirs = both("22")
    assert_agrees(Stock.get_bandpower_windows(mine), theirs.get_bandpower_windows(), condition=10)
    count = mine.wsp.bin.n_bands
    assert_agrees(nmt.nmtlib.get_ell_eff(mine.wsp.bin, count), BINS.get_effective_ells())
    for clone in (copy.deepcopy(mine), pickle.loads(pickle.dumps(mine))):
        assert_same_workspace(clone, theirs)


def test_an_unchanged_call_of_compute_full_master():
    theirs = nmt.compute_full_master(field(0), field(2), BINS)
    with threej_adapters.installed("namaster"):
        assert nmt.workspaces.NmtWorkspace is nmt.NmtWorkspace is NmtWorkspace
        assert nmt.NmtWorkspaceFlat.__module__ == "pymaster.workspaces"
        assert_agrees(nmt.compute_full_master(field(0), field(2), BINS), theirs, condition=10)
        with pytest.warns(DeprecationWarning):
            bare = nmt.NmtWorkspace()
        bare.compute_coupling_matrix(field(0), field(2), BINS)
        assert_agrees(
            nmt.compute_full_master(field(0), field(2), workspace=bare), theirs, condition=10
        )


def test_exact_ignores_toeplitz_requests():
    theirs = Stock.from_fields(field(2), field(2), BINS)
    with threej_adapters.installed("namaster", exact=True):
        assert_same_workspace(nmt.NmtWorkspace(field(2), field(2), BINS, **TOEPLITZ), theirs)


@pytest.mark.parametrize("spin", [0, 2])
def test_exact_corrects_the_hosts_anisotropic_matrix(spin):
    """The truth is the mean pseudo-spectrum of one multipole, summed over a basis of maps."""
    healpy, l = need("healpy"), 6
    x, y, z = healpy.pix2vec(16, np.arange(3072))
    scalar, stretch = 1 + z**4 / 2 + 0.3 * (x + y) * z**4, 0.3 * (1 - z * z) ** 2
    weights = {"mask_22": scalar - stretch * (1 + x), "mask_12": stretch * (y - 0.5)}

    def fields(t, q, u):
        first = nmt.NmtField(scalar + stretch * (1 + x), [q, u], **weights)
        return first, first if spin else nmt.NmtField(scalar, [t])

    truth, cl = np.zeros((2, 4 if spin else 2, LMAX + 1))
    cl[0, l] = 1.0
    for m, phase in [(0, 1.0)] + [(m, p * 0.5**0.5) for m in range(1, l + 1) for p in (1, 1j)]:
        alm = np.zeros(healpy.Alm.getsize(LMAX), complex)
        alm[healpy.Alm.getidx(LMAX, l, m)] = phase
        pair = fields(*healpy.alm2map([alm, alm, 0 * alm], 16))
        truth += nmt.compute_coupled_cell(*pair)
    with pytest.warns(UserWarning, match="swaps two spectra"):
        like_the_host = NmtWorkspace(*pair, BINS).couple_cell(cl)
    with threej_adapters.installed("namaster", exact=True):
        corrected = NmtWorkspace(*pair, BINS).couple_cell(cl)
    pixel_error = 2e-5  # Of HEALPix transforms at nside 16.
    assert np.abs(corrected - truth)[:, :20].max() < pixel_error
    assert np.abs(like_the_host - truth)[:, :20].max() > 30 * pixel_error


def disc(direction, degrees, spin=0):
    healpy = need("healpy")
    angle = healpy.rotator.angdist(direction, healpy.pix2vec(16, np.arange(3072)))
    return nmt.NmtField(np.maximum(1 - angle / np.radians(degrees), 0) ** 3, None, spin=spin)


@pytest.mark.filterwarnings("ignore::threej_backend.ConditionWarning")
@pytest.mark.parametrize(("spin", "degrees"), [(0, 40), (0, 30), (2, 40)])
def test_decoupling_loses_only_what_its_condition_number_allows(spin, degrees):
    """A sky that is flat in each band has known bandpowers."""
    one, bins = disc([1, 0.2, 0.4], degrees, spin), nmt.NmtBin.from_lmax_linear(LMAX, 2)
    truth = np.random.default_rng(0).uniform(1, 2, (one.nmaps**2, bins.get_n_bands()))
    cl, workspace = bins.unbin_cell(truth), NmtWorkspace(one, one, bins)
    stock, units = Stock(one, one, bins), np.eye(truth.size).reshape(-1, *truth.shape)
    binned = [bins.bin_cell(stock.couple_cell(bins.unbin_cell(unit))).ravel() for unit in units]
    condition = np.linalg.cond(binned)
    assert 1e4 < condition < 1e12
    by_windows = np.einsum("xbyl,yl->xb", workspace.get_bandpower_windows(), cl)
    # Both sides of the system are sums over the multipoles, each good to that many roundings.
    bound = (LMAX + 1) * 2.0**-53 * condition * np.abs(truth).max()
    for found in workspace.decouple_cell(workspace.couple_cell(cl)), by_windows:
        assert np.abs(found - truth).max() < bound


def test_couplings_that_cannot_be_inverted_get_a_warning():
    heights = need("healpy").pix2vec(16, np.arange(3072))[0]
    patch = nmt.NmtField(np.exp(30 * (heights - 1)), None, spin=0)
    narrow = nmt.NmtBin.from_lmax_linear(LMAX, 1)
    with pytest.warns(ConditionWarning, match="wider bins"):
        NmtWorkspace(patch, patch, narrow)
    empty = nmt.NmtField(np.zeros(3072), None, spin=0)
    for other, cause in (disc([-1, 0, -1], 50), "do not overlap"), (empty, "is empty"):
        with pytest.warns() as caught:
            NmtWorkspace(disc([0, 0, 1], 50), other, BINS)
        assert caught[0].category is MaskWarning and cause in str(caught[0].message)


@pytest.mark.parametrize("case", ["00", "22", "anisotropic"])
def test_kernels_are_kept_once_they_are_reused(case, monkeypatch):
    monkeypatch.setattr(reuse, "_SMALL_BYTES", 0)
    mine, theirs = both(case)
    cl = spectra(mine.wsp.ncls)
    found = []
    for call in range(3):
        found.append(mine.couple_cell(cl + call))
        assert_agrees(found[-1], theirs.couple_cell(cl + call))
        assert bool(cache.size) == bool(call)
    assert cache.hits == cache.misses
    assert np.array_equal([mine.couple_cell(cl + call) for call in range(3)], found)
    cache.limit = 1000
    assert_agrees(mine.couple_cell(2 * cl), theirs.couple_cell(2 * cl))
    assert not cache.size


@pytest.mark.parametrize("case", ["00", "teb, pure", "toeplitz 00"])
def test_results_that_are_changed_do_not_reach_later_calls(case, tmp_path):
    (mine, theirs), path = both(case), str(tmp_path / "w.fits")
    for bins in (BINS, UNEVEN_BINS, BINS):
        for workspace in (mine, theirs):
            workspace.update_bins(bins)
        for _ in range(2):
            mine.get_coupling_matrix()[...] = mine.get_bandpower_windows()[...] = 0
        mine.write_to(path)
        assert_same_workspace(mine, theirs)
        assert_same_workspace(Stock.from_file(path), theirs)


MISUSES = [
    lambda cls, w: cls(field(0), field(0, lmax=30), BINS),
    lambda cls, w: cls(field(0), field(0), nmt.NmtBin.from_lmax_linear(30, 4)),
    lambda cls, w: cls(field(2), field(2), BINS, is_teb=True),
    lambda cls, w: cls(field(0), field(0), BINS, normalization="other"),
    lambda cls, w: cls(catalogue(0), catalogue(0, 1), BINS, normalization="FKP"),
    lambda cls, w: cls(field(2, **PURE_B), field(2), BINS, **TOEPLITZ),
    lambda cls, w: cls(field(2, anisotropic=True), field(2), BINS, **TOEPLITZ),
    lambda cls, w: cls(field(0), field(0), BINS, l_toeplitz=10, l_exact=20, dl_band=2),
    lambda cls, w: cls.from_file("no such file.fits"),
    lambda cls, w: cls().write_to("never written.fits"),
    lambda cls, w: cls().get_coupling_matrix(),
    lambda cls, w: cls().update_bins(BINS),
    lambda cls, w: w.write_to("no such folder/w.fits"),
    lambda cls, w: w.update_beams(1.0, 1.0),
    lambda cls, w: w.update_beams(np.ones(5), np.ones(5)),
    lambda cls, w: w.update_bins(nmt.NmtBin.from_lmax_linear(30, 4)),
    lambda cls, w: w.update_coupling_matrix(np.eye(3)),
    lambda cls, w: w.couple_cell(spectra(3)),
    lambda cls, w: w.decouple_cell(spectra(2)[:, :9]),
    lambda cls, w: w.decouple_cell(spectra(2), cl_noise=spectra(1)),
]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("misuse", MISUSES)
def test_the_hosts_errors(misuse):
    mine, theirs = both("02")
    with pytest.raises((ValueError, RuntimeError)) as expected:
        misuse(Stock, theirs)
    with pytest.raises(expected.type):
        misuse(NmtWorkspace, mine)
