import numpy as np
import pytest

import threej_adapters
from tests.adapters.namaster.fields import BINS, LMAX, TOEPLITZ, VERSION_3, field, nmt
from tests.support import assert_agrees, need, noisy_spectrum
from threej_adapters.namaster import get_general_coupling_matrix, get_master_coefficients

WL = noisy_spectrum(90)


@pytest.mark.skipif(not hasattr(nmt, "get_general_coupling_matrix"), reason="new in pymaster 2.5")
@pytest.mark.parametrize(
    "spins", [(0, 0, 0, 0), (2, 2, 2, 2), (0, 1, 1, 0), (3, 2, 1, 0), (-2, 2, 2, 2)]
)
def test_general_coupling_matrix(spins):
    for parity in [{}, {"parity": "even"}, {"parity": "odd"}] if VERSION_3 else [{}]:
        theirs = nmt.get_general_coupling_matrix(WL, *spins, **parity)
        with threej_adapters.installed("namaster"):
            assert nmt.get_general_coupling_matrix is get_general_coupling_matrix
        mine = get_general_coupling_matrix(WL, *spins, **parity)
        if mine.any():
            assert_agrees(mine, theirs)
        else:  # The host has rounding noise where the product vanishes.
            assert np.abs(theirs).max() < 1e-16
    both = get_general_coupling_matrix(WL, *spins, parity="both")
    assert_agrees(both.sum(axis=0), get_general_coupling_matrix(WL, *spins))


@pytest.mark.parametrize("options", [{"pure_any": True}, TOEPLITZ, {}], ids=str)
def test_master_coefficients_are_the_blocks_of_a_stock_workspace(options):
    pure = "pure_any" in options
    fields = field(0), field(2, purify_b=pure)
    stock = nmt.NmtWorkspace(*fields, BINS, is_teb=True, **({} if pure else options))
    matrix = stock.get_coupling_matrix().reshape(LMAX + 1, 7, LMAX + 1, 7).transpose(1, 3, 0, 2)
    blocks = matrix / (2 * np.arange(LMAX + 1) + 1)
    wl = need("healpy").alm2cl(fields[0].get_mask_alms())
    xi = get_master_coefficients(wl, LMAX, 0, 2, is_teb=True, **options)
    assert_agrees(xi["00"], blocks[0, 0])
    assert_agrees(xi["0s"], [blocks[i, i] for i in ((1, 2) if pure else (1,))])
    assert_agrees(xi["pp"], [blocks[i, i] for i in ((3, 4, 6) if pure else (3,))])
    assert_agrees(xi["mm"], [blocks[3, 6], -blocks[4, 5], blocks[6, 3]][: 3 if pure else 1])
    assert (xi["spins"], xi["lmax"], xi["lmax_mask"]) == ((0, 2), LMAX, LMAX)


def test_master_coefficients_of_several_masks():
    xi = get_master_coefficients(np.array([WL, 2 * WL]), 30, 2, 2, pure_any=True)
    assert xi["00"] is xi["0s"] is None
    assert xi["pp"].shape == xi["mm"].shape == (3, 2, 31, 31)
    assert_agrees(xi["pp"][:, 1], 2 * get_master_coefficients(WL, 30, 2, 2, pure_any=True)["pp"])


@pytest.mark.parametrize("options", [{"is_teb": True}, {"pure_any": True}])
def test_flags_that_do_not_fit_the_spins(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        get_master_coefficients(WL, 30, 1, 1, **options)
