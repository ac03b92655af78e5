"""Every public function gives the same for a NumPy integer of any width as for Python's.

Sizes are such that a sum or a product of them overflows the narrowest type that holds them.
"""

import numpy as np
import pytest

import threej_backend as tb
from tests.support import need, noisy_spectrum

need("healpy")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WL, CL = noisy_spectrum(256), {"TT": np.ones(128)}
SKY = np.random.default_rng(0).normal(size=(2, 12 * 16**2))
MASK = 2 + np.cos(np.linspace(0, 3, SKY.shape[1]))
ALM = np.ones((2, 300), complex)


def edges(n):
    return np.array([n(2), n(20), n(47)])


def weights():
    return tb.bin_weights([2, 8, 16])


def bandpowers(n):
    made = tb.Bandpowers(WL, np.array([n(2), n(100), n(127)]), (n(0), n(2)), lmax=n(127))
    return made.decouple(np.ones((2, 128))), made.predict(np.ones((2, 128)))


def purifier(n):
    return tb.Purifier(MASK, n(40), lmax_mask=n(47), iterations=n(1), threads=n(1))(SKY)


def power_spectra(n):
    field, options = tb.Field(SKY[0], MASK), {"iterations": n(1), "threads": n(1), "seed": n(127)}
    found = [
        tb.power_spectra(field, bins=bins, lmax=n(47), lmax_mask=n(47), **options)
        for bins in (n(20), edges(n))
    ]
    return [(each["TT"], each.covariance) for each in found]


def exact_covariance(n):
    options = {"skies": n(127), "seed": n(127), "bright_modes": n(127)}
    cls = {"TT": 1 / (1.0 + np.arange(16)) ** 3}
    return tb.exact_covariance(lambda alm: alm, cls, weights(), **options).covariance


def limit(n):
    cache = tb.Cache()
    cache.limit = n(127)
    return cache.fetch("key", lambda: np.ones(100)), cache.size


def run_batch(n):
    tb.run_batch({"one": WL}, folder := f"out-{n(1)!r}", n(127), l_cut=n(127), threads=n(1))
    with np.load(f"{folder}/one.npz") as stored:
        return [stored[name] for name in stored if name != "metadata"]


def kernel(function, **options):
    return lambda n: function(WL, n(127), "EE", l_cut=n(127), threads=n(2), **options)


def symbols(function):
    return lambda n: function(n(127), n(120), np.array([n(7), n(101), n(127)]))


CALLS = {
    "Bandpowers": bandpowers,
    "Cache": limit,
    "Kind": lambda n: tb.coupling_kernel(
        WL, 127, tb.Kind(n(70), n(70), "odd", row_spins=(n(66), n(66)), purified=n(0))
    ),
    "Purifier": purifier,
    "Rings": lambda n: [*vars(tb.Rings.healpix(n(127))).values(), tb.Rings([1], n(9), 0, 1).nphi],
    "alm_to_map": lambda n: tb.alm_to_map(ALM, n(16), spin=n(2), threads=n(1)),
    "apodise": lambda n: tb.apodise(1.0 * (MASK > 2), n(20), threads=n(1)),
    "banded_kernel": lambda n: kernel(tb.banded_kernel)(n).toarray(),
    "bin_weights": lambda n: tb.bin_weights(
        np.array([n(2), n(127)]), n(127), weighting="dl"
    ).toarray(),
    "binned_kernel": kernel(tb.binned_kernel, rows=np.ones((2, 128), np.int8)),
    "block_averaged_kernel": lambda n: tb.block_averaged_kernel(WL, n(127), block=n(64)),
    "coupling_kernel": lambda n: tb.coupling_kernel(WL, (n(127), n(100)), l_cut=n(127)),
    "coupling_matrix": kernel(tb.coupling_matrix),
    "covariance_kernel": lambda n: tb.covariance_kernel(
        [MASK] * 4, n(127), l_cut=n(47), iterations=n(1), threads=n(1)
    ),
    "covariance_spectra": lambda n: tb.covariance_spectra(
        [MASK] * 4, n(127), l_cut=n(47), iterations=n(1), threads=n(1)
    ),
    "exact_covariance": exact_covariance,
    "gaussian_covariance": lambda n: tb.gaussian_covariance(
        [MASK] * 4, CL, n(127), l_cut=n(47), iterations=n(1)
    ),
    "inverse_coupling_matrix": lambda n: tb.inverse_coupling_matrix(
        WL, n(127), lmin=n(2), threads=n(1)
    ),
    "map_to_alm": lambda n: tb.map_to_alm(SKY, n(47), spin=n(2), iterations=n(1), threads=n(1)),
    "mask_spectrum": lambda n: tb.mask_spectrum(MASK, lmax=n(127), iterations=n(1), threads=n(1)),
    "pixel_window": lambda n: tb.pixel_window(n(16), n(64), spin=n(2)),
    "power_spectra": power_spectra,
    "run_batch": run_batch,
    "threej_000": symbols(tb.threej_000),
    "threej_m110": symbols(tb.threej_m110),
    "threej_m220": symbols(tb.threej_m220),
    "truncation_bound": lambda n: tb.truncation_bound(WL, n(127)),
}


def flattened(result):
    if isinstance(result, dict):
        result = list(result.values())
    if isinstance(result, tuple | list):
        return np.concatenate([flattened(each) for each in result])
    return np.ravel(result)


@pytest.mark.parametrize("name", CALLS)
def test_a_narrow_integer_is_an_integer(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = flattened(CALLS[name](int))
    for narrow in np.int8, np.uint8, np.uint64:
        tb.cache.clear()
        with np.errstate(over="raise"):
            assert np.array_equal(flattened(CALLS[name](narrow)), expected)
