import itertools
import json

import numpy as np
import pytest

import threej_backend as tb
from tests.backend.covariance.truth import (
    assert_unbiased_with_honest_errors,
    healpy,
    sky_columns,
    wick,
)
from tests.support import assert_agrees
from threej_backend.cli.main import main
from threej_backend.covariance._skies import pairing as products
from threej_backend.covariance._skies import spool, statistics

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.* too few to invert")
LMAX = 14
WEIGHTS = tb.bin_weights([2, 7, 11, 15], weighting="dl")
MASK = np.clip(healpy.pix2vec(8, np.arange(768))[0] + 0.7, 0, 1) ** 2
MATRIX = (
    np.array([[4, 1, 0], [1, 1, 0], [0, 0, 0.05]])[:, :, None] / (np.arange(LMAX + 1) + 9.0) ** 2
)
COLUMNS = np.array(
    [
        healpy.map2alm(MASK * healpy.alm2map(each.copy(), 8), LMAX, iter=0)
        for each in sky_columns(MATRIX)
    ]
)
SIX = [[pair] for pair in itertools.combinations_with_replacement(range(3), 2)]


def skies(count, seed=0, columns=COLUMNS):
    return np.tensordot(np.random.default_rng(seed).normal(size=(count, len(columns))), columns, 1)


@pytest.mark.parametrize("count", [30, 150])
def test_against_the_sum_over_every_mode(count):
    results = [
        tb.covariance_from_skies(skies(count, seed), WEIGHTS) for seed in range(1500 // count)
    ]
    assert_unbiased_with_honest_errors(results, wick(COLUMNS, WEIGHTS.toarray(), SIX)[0])
    assert results[0].spectra == ["TT", "TE", "TB", "EE", "EB", "BB"]
    assert results[0].axes == ("spectrum", "bin") * 2 and "TT, TE" in repr(results[0])


def test_splits():
    columns = np.concatenate(
        [
            COLUMNS[:, None, 1:] * np.ones((3, 1, 1)),
            *(COLUMNS[:, None, :2] * np.eye(3)[k, :, None, None] * (0.3 + k / 9) for k in range(3)),
        ]
    )
    crossed = [*itertools.permutations(range(3), 2)]
    spectra = [[(2 * p + x, 2 * q + y) for p, q in crossed] for x, y in ((0, 0), (0, 1), (1, 1))]
    truth, _ = wick(columns.reshape(len(columns), 6, -1), WEIGHTS.toarray(), spectra)
    results = [
        tb.covariance_from_skies(skies(80, s, columns), WEIGHTS, splits=True) for s in range(15)
    ]
    assert_unbiased_with_honest_errors(results, truth)


def test_any_weights_against_the_definition(monkeypatch):
    for module, name in (
        (products, "_CHUNK_BYTES"),
        (statistics, "_CHUNK_BYTES"),
        (spool, "_HELD_BYTES"),
    ):
        monkeypatch.setattr(module, name, 3000)
    alms, weights = 1e-25 * skies(12)[:, 0], np.random.default_rng(0).normal(size=(3, 12))
    cross = np.array([[weights @ healpy.alm2cl(a, b)[:12] for a in alms] for b in alms])
    own, pairs = np.einsum("iib->ib", cross), cross[~np.eye(12, dtype=bool)]
    result = tb.covariance_from_skies(iter(alms), weights)
    assert_agrees(result.covariance, 2 * pairs.T @ pairs / len(pairs), 1e-6)  # Of float32 products.
    assert_agrees(result.mean, own.mean(axis=0))
    assert_agrees(result.sample_covariance, np.cov(own.T))
    assert result.axes == ("bin", "bin") and result.skies == 12


def test_bandpowers_decouple_it():
    wl, alms = tb.mask_spectrum(MASK, lmax=23), skies(20)
    masters = [tb.Bandpowers(wl, [2, 7, 11, 15], spins) for spins in ((0, 0), (0, 2), (2, 2))]
    coupled = tb.covariance_from_skies(alms, masters[2].weights, masters[2].spectra)
    expected = masters[2].decouple_covariance(coupled.covariance)
    assert_agrees(tb.covariance_from_skies(alms, masters).covariance[3:, :, 3:], expected)
    assert_agrees(
        tb.covariance_from_skies(alms[:, 1:], masters[2], "BB").covariance, expected[3, :, 3]
    )
    named = [{"g": t, "shear_e": e, "shear_b": b} for t, e, b in alms]
    result = tb.covariance_from_skies(named, masters[1], [("g", "shear_e"), "gxshear_b"])
    assert result.spectra == ["gxshear_e", "gxshear_b"]
    assert_agrees(result.covariance, tb.covariance_from_skies(alms, masters[1]).covariance)


def test_files_and_memory_maps(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    alms, names = skies(12), [f"sky {k}.{('fits', 'npy', 'npz')[k % 3]}" for k in range(12)]
    for name, alm in zip(names, alms, strict=True):
        if name.endswith("npz"):
            np.savez(name, **dict(zip("BET", alm[::-1], strict=True)))
        else:
            (np.save if name.endswith("npy") else healpy.write_alm)(name, alm)
    np.save("all.npy", alms)
    expected = tb.covariance_from_skies(alms, WEIGHTS)
    for given in names, np.load("all.npy", mmap_mode="r"):
        assert_agrees(tb.covariance_from_skies(given, WEIGHTS).covariance, expected.covariance)
    (tmp_path / "list.txt").write_text("\r\n".join(names), encoding="utf-16")
    flags = ["--bins", "2,7,11,15", "--weighting", "dl", "-o", "out.npz"]
    for given in names, ["list.txt"]:
        assert main(["covariance", *given, *flags]) == 0
        with np.load("out.npz") as out:
            assert_agrees(out["error"], expected.error)
            assert [*out["spectra"]] == expected.spectra
            assert json.loads(str(out["metadata"]))["format"] == 1
    assert capsys.readouterr().err.count("100%") == 2
    (tmp_path / "list.txt").write_text("\n".join([*names, names[4]]))
    assert main(["covariance", "list.txt", *flags]) == 2
    assert "repeats sky 4 (sky 4.npy)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda alms: alms[:3], "3 skies, too few"),
        (lambda alms: [], "0 skies, too few"),
        (
            lambda alms: [*alms, np.ones((3, 136), complex)],
            "sky 12 has lmax 15, and the first has 14",
        ),
        (lambda alms: [*alms, alms[0] * np.nan], "sky 12 holds NaN"),
        (lambda alms: [*alms, alms[5]], "sky 12 repeats sky 5"),
        (lambda alms: alms[..., :55], "skies stop at lmax = 9"),
        (lambda alms: [MASK], "map_to_alm"),
        (lambda alms: alms[:, None], "splits=True"),
    ],
)
def test_bad_skies(change, cause):
    with pytest.raises(ValueError, match=cause):
        tb.covariance_from_skies(change(skies(12)), WEIGHTS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda alms: alms[:6], "too few"),
        (lambda alms: alms + 0.5 * skies(1, 9), "share a part"),
        (lambda alms: alms[:10] + 9 * skies(1, 9), "share a part"),
    ],
)
def test_doubtful_skies(change, cause):
    with pytest.warns(tb.CovarianceWarning) as caught:
        tb.covariance_from_skies(change(skies(60)), WEIGHTS)
    assert any(cause in str(each.message) for each in caught)


def test_a_sky_that_is_repeated_under_new_noise():
    alms = np.random.default_rng(0).normal(size=(31, 2 * 1326)).view(complex)
    alms[30] = alms[7] + 0.5 * alms[30]
    with pytest.warns(tb.CovarianceWarning, match="skies 7 and 30 are alike"):
        tb.covariance_from_skies(alms, tb.bin_weights([2, 20, 51]))
