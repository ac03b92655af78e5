"""Whatever form of its arguments a host takes, we give its result or hand the call back.

Sizes are such that a sum or a product of them overflows a narrow integer.
"""

import functools
import itertools

import numpy as np
import pytest

from tests.adapters.forms import INTEGERS, forms_of
from tests.adapters.forms import assert_takes_what_the_host_takes as compare
from tests.support import need, noisy_spectrum

pytestmark = pytest.mark.hands_back(".")
RNG = np.random.default_rng(0)
WL = noisy_spectrum(256)


@pytest.mark.parametrize("name", ["map2alm", "map2alm_spin", "alm2map", "alm2map_spin", "alm2cl"])
def test_healpy(name):
    healpy = need("healpy")
    maps, lmax = RNG.normal(size=(3, 12 * 8**2)), 23
    maps[:, :9] = healpy.UNSEEN
    alms = RNG.normal(size=(3, 2 * healpy.Alm.getsize(lmax))).view(complex)
    calls = {
        "map2alm": [(maps, lmax, lmax, 1, True, False, None, 10), (maps[0], lmax, 20, 0)],
        "map2alm_spin": [(maps[1:], 2, lmax, 20), (list(maps[1:]), 1, lmax)],
        "alm2map": [(alms, 8, lmax, lmax), (alms[0], 8), (list(alms), 8)],
        "alm2map_spin": [(alms[1:], 8, 2, lmax, lmax), (list(alms[1:]), 8, 1, lmax)],
        "alm2cl": [(alms, alms[::-1].copy(), lmax, lmax, 20), (alms[0], alms[1])],
    }
    for arguments in calls[name]:
        compare("healpy", lambda *given: getattr(healpy, name)(*given), *arguments)


@pytest.mark.parametrize("name", ["mixmat", "mixmat_eb"])
def test_convolvecl(name):
    convolvecl = need("convolvecl")
    as_plain = [each.__name__ for each in INTEGERS] + ["a list", "strided", "swapped"]
    skip = {*forms_of(WL), *forms_of(1)} - {*as_plain}

    def call(cl, *sizes):
        return getattr(convolvecl, name)(cl, *sizes[:3], spin=sizes[3])

    compare("convolvecl", call, WL, 127, 30, 127, (2, 2), skip=skip, as_plain=as_plain)


def test_ducc():
    experimental = need("ducc0").misc.experimental

    def call(spec, optype, *rest):
        return experimental.coupling_matrix_rect(spec, optype, np.zeros((3, 128, 130)), *rest)

    compare("ducc", call, np.array([WL, WL**2]), (0, 4), 1, 20, 127, 120)


SPECTRA = [noisy_spectrum(300, seed) for seed in range(32)]
MATRIX = np.asfortranarray(RNG.uniform(1, 2, (130, 130)))
BINS = np.array([2, 10, 100]), np.array([9, 99, 129]), np.array([8, 90, 30])
ROUTINES = {
    "calc_coupling_elem_spin0": ((1,), WL, 100, 120),
    "calc_coupling_elem_spin0and2": ((5,), SPECTRA[:4], 100, 120),
    "calc_coupling_elem_spin0and2_pure": ((5,), SPECTRA[:4], 100, 120),
    "calc_coupling_spin0": ((40, 40), WL, 10, 127, 30),
    "calc_coupling_spin0and2": ((20, 20, 5), SPECTRA[:4], 5, 127, 12),
    "calc_mcm_spin0and2_pure": ((20, 20, 5), SPECTRA[:4]),
    "toepliz_array_fortran": ((130, 130), MATRIX, 127),
    "toepliz_array_fortran2": ((130, 130), MATRIX, 127, 2),
    "fill_upper": ((9, 9),),
    "bin_mcm": ((3, 3), MATRIX, *BINS),
    "binning_matrix": ((130, 3), MATRIX, *BINS),
    "calc_cov_elem_spin0": ((2,), SPECTRA[:2], 100, 120, 127),
    "calc_cov_elem_spin0and2_simple": ((32,), SPECTRA, 1, 100, 120, 127),
    "calc_cov_spin0": ((20, 20, 2), SPECTRA[:2], 5, 127, 12),
    "calc_cov_spin0and2_simple": ((9, 9, 32), SPECTRA, 1, 9, 9, 9),
}


@pytest.mark.parametrize("name", ROUTINES)
def test_pspys_fortran(name):
    kind = "cov" if "_cov_" in name else "mcm"
    module, (shape, *arguments) = need(f"pspy._{kind}_fortran"), ROUTINES[name]
    are_spread = bool(arguments) and isinstance(arguments[0], list)

    def call(out, *given):
        out = np.array(out, float if shape == (1,) else None, order="F")
        routine = getattr(getattr(module, f"{kind}_compute"), name)
        given = [*given[0], *given[1:]] if are_spread else given
        if name.startswith("toepliz"):
            routine(out, *given)
        elif name.startswith("bin"):
            routine(*given[:-1], out, given[-1])
        else:
            routine(*given, out)
        return out

    arguments += [1] * name.startswith("bin")
    out = RNG.normal(size=shape) * (name == "fill_upper")
    compare("pspy", call, out, *arguments)


@pytest.fixture
def windows():
    need("pspy")
    from tests.adapters.pspy import windows

    return windows


@pytest.fixture
def window(windows):
    window = windows.pspy.so_map.healpix_template(1, 8)
    window.data[:] = RNG.uniform(1, 2, len(window.data))
    return window


@pytest.mark.parametrize("name", ["mcm_and_bbl_spin0", "mcm_and_bbl_spin0and2"])
def test_pspys_matrices(name, windows, window, tmp_path):
    binning, beam = windows.binning_file(tmp_path, 5), np.linspace(1, 0.5, 24)
    win, beams = (window, beam) if name.endswith("0") else ((window, window), (beam, beam))

    def call(lmax, niter, bl1, l3_pad, toeplitz, binned):
        options = dict(zip(("l_exact", "l_band", "l_toep"), toeplitz, strict=True))
        options |= {"bl1": bl1, "l3_pad": l3_pad, "binned_mcm": binned}
        return getattr(windows.pspy.so_mcm, name)(win, binning, lmax, niter, **options)

    compare("pspy", call, 20, 0, beams, 3, (6, 4, 12), True)


@pytest.mark.parametrize(
    "name", ["cov_coupling_spin0", "cov_coupling_spin0and2_simple", "fast_cov_coupling_spin0and2"]
)
def test_pspys_couplings(name, windows, window, tmp_path):
    np.save(tmp_path / "alms_axa.npy", need("healpy").map2alm(window.data))

    def call(lmax, toeplitz):
        options = dict(zip(("l_exact", "l_band", "l_toep"), toeplitz, strict=True))
        first = (str(tmp_path), "aaaa") if name.startswith("fast") else (window,)
        return getattr(windows.pspy.so_cov, name)(*first, lmax, **options)

    compare("pspy", call, 20, (6, 4, 12))


@pytest.mark.parametrize(
    "name",
    [
        "cov_spin0",
        "cov_spin0and2",
        "cov_spin0_aniso1",
        "generalized_cov_spin0and2",
        "covariance_element_beam",
    ],
)
def test_pspys_covariances(name, windows, tmp_path):
    from threej_adapters.pspy.cov_routines import COUPLINGS

    binning, arrays = windows.binning_file(tmp_path, 5), ["a&b"] * 4
    fields = ["".join(each) for each in itertools.product("TE", "abcd")]
    cls = {one + other: RNG.normal(size=10) for one in fields for other in fields}
    by_array = {("a&b", "a&b", x + y): RNG.normal(size=10) for x in "TE" for y in "TE"}
    kernel = MATRIX[:10, :10] + MATRIX[:10, :10].T
    couplings, inverse = dict.fromkeys(COUPLINGS, kernel), RNG.normal(size=(2, 2))
    inverses = {f"spin{x}xspin{y}": inverse for x in "02" for y in "02"}
    inverses["spin2xspin2"] = RNG.normal(size=(8, 8))
    noise = dict.fromkeys(fields, WL[:10])
    arguments = {
        "cov_spin0": (cls, couplings, binning, 12, inverse, inverse, True),
        "cov_spin0and2": (cls, couplings, binning, 12, inverses, inverses, True, True),
        "cov_spin0_aniso1": (cls, noise, [kernel] * 8, binning, 12, inverse, inverse),
        "generalized_cov_spin0and2": (
            *(couplings, arrays, {"a": 12}, by_array, by_array),
            *(12, binning, inverses, inverses),
        ),
        "covariance_element_beam": (arrays, by_array, {("a", "b"): kernel}, binning, 12),
    }
    compare("pspy", lambda *given: getattr(windows.pspy.so_cov, name)(*given), *arguments[name])


@functools.cache
def namaster():
    nmt = need("pymaster")
    mask = RNG.uniform(1, 2, 12 * 8**2)
    return nmt, mask, nmt.NmtField(mask, None, spin=2), nmt.NmtBin.from_lmax_linear(23, 5)


# NaMaster takes the bytes of a big-endian array, as from a FITS file, for native ones.
compare_namaster = functools.partial(compare, "namaster", as_plain=["swapped"])
CLS = RNG.uniform(1, 2, (4, 24))


def test_namasters_workspace():
    nmt, mask, _, _ = namaster()

    def call(spins, lmax, lmax_mask, toeplitz, is_teb):
        sizes = {"lmax": lmax, "lmax_mask": lmax_mask}
        fields = [nmt.NmtField(mask, None, spin=spin, **sizes) for spin in spins]
        options = dict(zip(("l_toeplitz", "l_exact", "dl_band"), toeplitz, strict=True))
        bins = nmt.NmtBin.from_lmax_linear(20, 5)
        made = nmt.NmtWorkspace.from_fields(*fields, bins, is_teb=is_teb, **options)
        return made.get_coupling_matrix(), made.get_bandpower_windows()

    compare_namaster(call, (0, 2), 20, 23, (12, 6, 4), True)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("couple_cell", [CLS]),
        ("couple_cell", [list(CLS)]),
        ("decouple_cell", [CLS, CLS / 3, CLS / 4]),
        ("update_beams", [CLS[0], CLS[1]]),
        ("update_coupling_matrix", [np.eye(96) + 1e-3 * MATRIX[:96, :96]]),
    ],
)
def test_a_workspaces_methods(name, arguments):
    nmt, _, field, bins = namaster()

    def call(*given):
        workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
        found = getattr(workspace, name)(*given)
        return workspace.couple_cell(CLS) if found is None else found

    compare_namaster(call, *arguments)


def test_namasters_covariance():
    nmt, _, field, bins = namaster()

    def call(spins, cls, toeplitz, coupled):
        options = dict(zip(("l_toeplitz", "l_exact", "dl_band"), toeplitz, strict=True))
        made = nmt.NmtCovarianceWorkspace.from_fields(field, field, **options)
        workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
        return nmt.gaussian_covariance(made, *spins, *cls, workspace, coupled=coupled)

    compare_namaster(call, (2, 2, 2, 2), (CLS,) * 4, (12, 6, 4), False)


def test_namasters_general_matrix():
    nmt = need("pymaster")
    if not hasattr(nmt, "get_general_coupling_matrix"):
        pytest.skip("new in pymaster 2.5")
    compare_namaster(lambda *given: nmt.get_general_coupling_matrix(*given), WL[:30], 2, 2, 2, 2)
