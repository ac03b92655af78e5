"""`so_mcm` and `so_cov` with the adapter on, beside the same calls with it off."""

import numpy as np
import pytest

import threej_adapters
from tests.adapters.pspy.windows import (
    LMAX,
    TOEPLITZ,
    binning_file,
    car_window,
    disc_window,
    healpix_window,
    pspy,
)
from tests.support import assert_agrees
from threej_backend import ConditionWarning, MaskWarning, cache

BEAMS = [np.exp(-((np.arange(LMAX + 2) / width) ** 2)) for width in (150, 190, 230, 300)]


@pytest.fixture(params=[healpix_window, car_window], scope="module")
def windows(request):
    return [request.param(seed) for seed in range(4)]


@pytest.fixture(scope="module")
def binning(tmp_path_factory):
    return binning_file(tmp_path_factory.mktemp("bins"))


def flatten(result):
    if isinstance(result, dict):
        return list(result.values())
    return [a for part in result for a in flatten(part)] if isinstance(result, tuple) else [result]


def compare(module, name, *args, folder=None, inverted=False, **options):
    results = []
    for label in ("stock", "ours"):
        if folder:
            (folder / label).mkdir()
            options["save_file"] = str(folder / label / "saved")
        if label == "ours":
            threej_adapters.install("pspy")
            assert getattr(module, name).__module__.startswith("threej_adapters")
        results.append(getattr(module, name)(*args, **options))
    threej_adapters.uninstall()
    if isinstance(results[0], dict):
        assert list(results[0]) == list(results[1])
    theirs, mine = map(flatten, results)
    squares = [each for each in theirs if inverted and each.shape[0] == each.shape[1]]
    condition = max(map(np.linalg.cond, squares), default=1.0)
    if folder:
        files = [sorted((folder / label).iterdir()) for label in ("stock", "ours")]
        assert [path.name for path in files[0]] == [path.name for path in files[1]]
        theirs += map(np.load, files[0])
        mine += map(np.load, files[1])
    for pair in zip(mine, theirs, strict=True):
        assert_agrees(*pair, condition=condition)


VARIANTS = [
    {},
    {"type": "Cl", "l3_pad": 5},
    {"binned_mcm": False},
    TOEPLITZ,
    {"binned_mcm": False, "type": "Cl", **TOEPLITZ},
    {"l_toep": 50},
    {"l_exact": 15, "l_band": 12},
    {"return_coupling_only": True},
    {"return_coupling_only": True, **TOEPLITZ},
]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_spin0(windows, binning, options, tmp_path):
    inverted = "return_coupling_only" not in options
    options = {"win2": windows[1], "bl1": BEAMS[0], "inverted": inverted, **options}
    compare(
        pspy.so_mcm, "mcm_and_bbl_spin0", windows[0], binning, LMAX, 1, folder=tmp_path, **options
    )


@pytest.mark.parametrize(
    "options", [*VARIANTS, {"pure": True}, {"pure": True, "binned_mcm": False}], ids=str
)
@pytest.mark.hands_back("no iterations")
def test_spin0and2(windows, binning, options, tmp_path):
    inverted = "return_coupling_only" not in options
    options = {"win2": windows[2:], "bl1": BEAMS[:2], "bl2": BEAMS[2:], **options}
    arguments = windows[:2], binning, LMAX, 0
    compare(
        pspy.so_mcm,
        "mcm_and_bbl_spin0and2",
        *arguments,
        folder=tmp_path,
        inverted=inverted,
        **options,
    )


def test_from_alms(windows, binning):
    alm = pspy.sph_tools.map2alm(windows[0], 0, 90)
    options = {"input_alm": True, "inverted": True}
    compare(pspy.so_mcm, "mcm_and_bbl_spin0", alm, binning, LMAX, 0, **options)
    compare(pspy.so_mcm, "mcm_and_bbl_spin0and2", (alm, alm), binning, LMAX, 0, **options)


def eight_windows(windows):
    names = [field + index for field in "TP" for index in "abcd"]
    return dict(zip(names, [*windows, *windows[1:], windows[1].copy()], strict=True))


@pytest.mark.parametrize("options", [{}, TOEPLITZ], ids=str)
@pytest.mark.parametrize("name", ["cov_coupling_spin0", "cov_coupling_spin0and2_simple"])
@pytest.mark.hands_back("no iterations")
def test_covariance_of_one_window(windows, name, options, tmp_path):
    compare(pspy.so_cov, name, windows[0], LMAX, 0, folder=tmp_path, **options)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("spin0", {}),
        ("spin0", TOEPLITZ),
        ("spin0and2_simple", {}),
        ("spin0and2_simple", {"planck": True}),
    ],
)
@pytest.mark.hands_back("no iterations")
def test_covariance_of_many_windows(windows, name, options, tmp_path):
    arguments = eight_windows(windows), LMAX, 0
    compare(pspy.so_cov, f"cov_coupling_{name}", *arguments, folder=tmp_path, **options)


@pytest.mark.hands_back("no iterations")
def test_the_toeplitz_call_that_pspy_cannot_make(windows):
    many = eight_windows(windows)
    theirs = pspy.so_cov.cov_coupling_spin0(many, LMAX, 0, **TOEPLITZ)
    threej_adapters.install("pspy")
    mine = pspy.so_cov.cov_coupling_spin0and2_simple(many, LMAX, 0, **TOEPLITZ)
    for name, matrix in theirs.items():
        assert_agrees(mine[name], matrix)


@pytest.mark.parametrize("options", [{}, TOEPLITZ], ids=str)
def test_covariance_from_saved_alms(windows, options, tmp_path):
    for name, window in zip(["axc", "dxb", "axd", "bxc"], windows, strict=True):
        np.save(tmp_path / f"alms_{name}.npy", pspy.sph_tools.map2alm(window, 0, 90))
    compare(
        pspy.so_cov, "fast_cov_coupling_spin0and2", str(tmp_path), list("abcd"), LMAX, **options
    )


def test_bin_mat_runs_on_the_routines(binning):
    matrix = np.random.default_rng(0).normal(size=(2 * LMAX - 4, 2 * LMAX - 4))
    theirs = pspy.so_cov.bin_mat(matrix, binning, LMAX, ["TT", "EE"])
    threej_adapters.install("pspy")
    assert_agrees(pspy.so_cov.bin_mat(matrix, binning, LMAX, ["TT", "EE"]), theirs)


def test_equal_windows_are_transformed_once(binning):
    window = healpix_window(0)
    threej_adapters.install("pspy")
    for _ in range(2):
        pspy.so_mcm.mcm_and_bbl_spin0and2(
            (window, window.copy()), binning, LMAX, 0, win2=(window, window)
        )
    assert (cache.misses, cache.hits) == (1, 1)
    pspy.so_cov.cov_coupling_spin0and2_simple(eight_windows([window] * 4), LMAX)
    assert cache.misses == 2


def test_a_window_that_is_changed_in_place(binning):
    window = healpix_window(0)
    with threej_adapters.installed("pspy"):
        pspy.so_mcm.mcm_and_bbl_spin0(window, binning, LMAX, 3)
    window.data[5000:6000] = 0
    compare(pspy.so_mcm, "mcm_and_bbl_spin0", window, binning, LMAX, 3, inverted=True)


@pytest.mark.filterwarnings("ignore::threej_backend.ConditionWarning")
@pytest.mark.parametrize(("degrees", "width"), [(15, 4), (20, 3), (85, None)])
def test_inverses_lose_no_more_digits_than_the_hosts(degrees, width, tmp_path):
    """A sky that is flat in each bin has known bandpowers."""
    window = disc_window([1, 0.2, 0.4], degrees)
    arguments = (window, window), binning_file(tmp_path, width or 1), LMAX, 0, "Cl"
    coupling = pspy.so_mcm.mcm_and_bbl_spin0and2(*arguments, return_coupling_only=True)[0]
    low, high, *_ = pspy.pspy_utils.read_binning_file(arguments[1], LMAX)
    l = np.arange(2, LMAX)
    spread = 1.0 * ((l >= low[:, None]) & (l <= high[:, None])) if width else np.eye(len(l))
    matrix = (spread / spread.sum(1)[:, None]) @ (coupling * (2 * l + 1) / (4 * np.pi)) @ spread.T
    truth = np.random.default_rng(0).uniform(1, 2, (len(matrix), 20))

    def error():
        inverses, _ = pspy.so_mcm.mcm_and_bbl_spin0and2(*arguments, binned_mcm=bool(width))
        return np.abs(inverses["spin0xspin0"] @ (matrix @ truth) - truth).max()

    theirs = error()
    assert np.linalg.cond(matrix) > 1e4
    threej_adapters.install("pspy")
    assert error() < min(3 * theirs, 1e-15 * np.linalg.cond(matrix) * len(matrix))


def test_a_singular_matrix_returns_with_a_warning(binning):
    threej_adapters.install("pspy")
    with pytest.warns(ConditionWarning, match="binned_mcm=True") as caught:
        inverse, _ = pspy.so_mcm.mcm_and_bbl_spin0(
            disc_window([1, 0, 0], 20), binning, LMAX, 0, binned_mcm=False
        )
    assert inverse.shape == (LMAX - 2, LMAX - 2)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.filterwarnings("ignore::threej_backend.ConditionWarning")
def test_windows_that_do_not_overlap(binning):
    north, south = disc_window([0, 0, 1], 40), disc_window([1, 0, -1], 40)
    threej_adapters.install("pspy")
    with pytest.warns(MaskWarning, match="windows do not overlap"):
        pspy.so_mcm.mcm_and_bbl_spin0(north, binning, LMAX, 3, win2=south)
    windows = {"Ta": north, "Tb": north, "Tc": south, "Td": south}
    couplings = pspy.so_cov.cov_coupling_spin0(windows, LMAX, **TOEPLITZ)
    assert not any(each.any() for each in couplings.values())


@pytest.mark.hands_back("holds NaN")
def test_errors_name_the_users_argument(binning):
    window = healpix_window(0)
    threej_adapters.install("pspy")
    with pytest.raises(ValueError, match="a beam holds NaN"):
        pspy.so_mcm.mcm_and_bbl_spin0(window, binning, LMAX, 0, bl1=np.nan * BEAMS[0])
    window.data[7] = np.nan
    with pytest.raises(ValueError, match="a window holds NaN"):
        pspy.so_mcm.mcm_and_bbl_spin0(window, binning, LMAX, 0)


def test_exact_ignores_toeplitz_requests(binning):
    arguments = healpix_window(0), binning, LMAX, 0
    theirs = pspy.so_mcm.mcm_and_bbl_spin0(*arguments, return_coupling_only=True)
    threej_adapters.install(exact=True)
    mine = pspy.so_mcm.mcm_and_bbl_spin0(*arguments, return_coupling_only=True, **TOEPLITZ)
    assert_agrees(mine, theirs)


@pytest.mark.parametrize(("lmax", "type", "cause"), [(500, "Dl", "too high"), (50, "dl", "'type'")])
def test_the_hosts_errors(binning, lmax, type, cause):
    threej_adapters.install("pspy")
    with pytest.raises(ValueError, match=cause):
        pspy.so_mcm.mcm_and_bbl_spin0(healpix_window(0), binning, lmax, 0, type)


@pytest.mark.parametrize("seeds", [(0, 1, 0, 1), (0, 0, 0, 0), (0, 1, 2, 3)])
def test_unbinned_inverses_come_from_the_recurrence(seeds, tmp_path, monkeypatch):
    monkeypatch.delattr("threej_backend.coupling.inverse._by_factorisation")
    monkeypatch.delattr("threej_adapters.pspy.so_mcm.factorised_inverses")
    alms = [pspy.sph_tools.map2alm(healpix_window(seed), 0, 140) for seed in seeds]
    beams = [np.linspace(1, end, 140) for end in (0.3, 0.5)]
    given = (
        alms[:2],
        binning_file(tmp_path),
        130,
        0,
        "Dl",
        alms[2:],
        beams,
        beams,
        True,
        False,
        False,
    )
    theirs = pspy.so_mcm.mcm_and_bbl_spin0and2(*given)[0]
    threej_adapters.install("pspy")
    for name, inverse in pspy.so_mcm.mcm_and_bbl_spin0and2(*given)[0].items():
        assert inverse.flags.c_contiguous
        assert_agrees(inverse, theirs[name], condition=10)
