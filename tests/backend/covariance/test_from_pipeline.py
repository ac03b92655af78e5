import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import threej_backend as tb
from tests.backend.covariance.truth import (
    assert_unbiased_with_honest_errors,
    healpy,
    sky_columns,
    wick,
)
from tests.support import ROOT, assert_agrees, need

pytestmark = pytest.mark.filterwarnings("ignore:.* too few to invert")
LMAX, WEIGHTS = 11, tb.bin_weights([2, 6, 9, 12])
X, _, Z = healpy.pix2vec(4, np.arange(192))
MASK, RED = np.clip(X + 0.7, 0, 1) ** 2, 1 / (np.arange(LMAX + 1) + 1.0) ** 3
CLS = {"EE": RED, "TT": 4 * RED, "TE": RED, "BB": RED / 100}
MATRIX = np.array([[4, 1, 0], [1, 1, 0], [0, 0, 0.01]])[:, :, None] * RED


def observe(alm, noise=0):
    return healpy.map2alm(MASK * (healpy.alm2map(alm, 4) + noise), LMAX, iter=0)


@pytest.mark.parametrize("bright_modes", [0, 200])
def test_with_uneven_noise_against_the_sum_over_every_mode(bright_modes):
    variances = 0.01 * 10**Z * np.array([[1], [0.1], [0.1]])
    noises = np.eye(variances.size).reshape(-1, 3, 192) * np.sqrt(variances)
    columns = [observe(each.copy()) for each in sky_columns(MATRIX)]
    columns += [observe(np.zeros((3, 78), complex), noise) for noise in noises]
    truth, mean = wick(columns, WEIGHTS.toarray(), [[(0, 0)], [(0, 1)], [(1, 1)], [(2, 2)]])
    options = {"noise": tb.Noise(*variances[:2]), "skies": 80, "bright_modes": bright_modes}
    results = [
        tb.exact_covariance(observe, CLS, WEIGHTS, ["TT", "TE", "EE", "BB"], seed=seed, **options)
        for seed in range(16)
    ]
    assert_unbiased_with_honest_errors(results, truth)
    means = np.array([each.mean for each in results])
    assert (np.abs(means.mean(axis=0) - mean) < 4.5 * means.std(axis=0) / 4).all()


def test_a_sky_of_a_few_bright_modes_is_exact():
    cl = (np.arange(LMAX + 1) == 3) * 1.0
    columns = [observe(each.copy()) for each in sky_columns(np.diag([0, 1, 0])[..., None] * cl)]
    truth, mean = wick(columns, WEIGHTS.toarray(), [[(2, 2)]])
    result = tb.exact_covariance(observe, {"TT": 0 * cl, "EE": cl}, WEIGHTS, "BB", skies=4)
    assert_agrees(result.covariance, truth[0, :, 0], 1e-6)  # Of float32 products.
    assert_agrees(result.mean, mean[0])
    assert not result.error.any()


@pytest.mark.filterwarnings("error")
def test_too_few_skies_to_invert_and_how_many_would_do():
    with pytest.warns(tb.CovarianceWarning, match="18 bandpowers: it is singular. Use 34 skies"):
        tb.exact_covariance(observe, CLS, WEIGHTS, skies=6)
    covariance = tb.exact_covariance(observe, CLS, WEIGHTS, skies=34).covariance.reshape(18, 18)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_precision_to_reach():
    seen = []
    result = tb.exact_covariance(observe, CLS, WEIGHTS, "BB", precision=0.03, progress=seen.append)
    assert result.precision.max() <= 0.03 and result.skies > 50
    assert seen == sorted(seen) and seen.count(1) == 1
    same = tb.exact_covariance(observe, CLS, WEIGHTS, "BB", skies=result.skies)
    assert np.array_equal(same.covariance, result.covariance)
    with pytest.warns(tb.CovarianceWarning, match="20 skies gave a precision"):
        tb.exact_covariance(observe, CLS, WEIGHTS, precision=0.001, skies=20)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda alm: observe(alm, 0.01),
        lambda alm: observe(alm, np.random.default_rng().normal(0, 0.01, (3, 192))),
        lambda alm: observe(alm) / np.abs(alm).max(),
        lambda alm: healpy.map2alm(healpy.alm2map(alm, 4).clip(-0.3), LMAX),
    ],
)
def test_a_pipeline_that_is_not_linear(wrong):
    with pytest.raises(ValueError, match="not linear"):
        tb.exact_covariance(wrong, CLS, WEIGHTS)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"cls": {"TT": RED, "TE": RED}}, "no sky has these spectra"),
        ({"cls": {"TT": RED, "EE": RED[:5]}}, "one length"),
        ({"noise": tb.Noise(1.0, 1.0)}, "needs pixels"),
        ({"precision": 2}, "between 0 and 1"),
        ({"skies": 3}, "at least 4"),
    ],
)
def test_bad_arguments(change, cause):
    with pytest.raises(ValueError, match=cause):
        tb.exact_covariance(**{"observe": observe, "cls": CLS, "weights": WEIGHTS} | change)


def test_a_run_that_was_stopped_resumes(tmp_path):
    calls = []

    def failing(alm):
        calls.append(1)
        if len(calls) == 15:
            raise KeyboardInterrupt
        return observe(alm)

    options = {"skies": 20, "bright_modes": 0, "folder": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        tb.exact_covariance(failing, CLS, WEIGHTS, **options)
    (tmp_path / "sky-000002.npy").write_bytes(b"")
    result = tb.exact_covariance(failing, CLS, WEIGHTS, **options)
    assert len(calls) == 15 + 3 + (20 - 11) + 1  # Three check that it is linear.
    plain = tb.exact_covariance(observe, CLS, WEIGHTS, skies=20, bright_modes=0)
    assert np.array_equal(result.covariance, plain.covariance)
    for pipeline, seed in (observe, 1), (lambda alm: 1.01 * observe(alm), 0):
        with pytest.raises(ValueError, match="other spectra, noise, seed or pipeline"):
            tb.exact_covariance(pipeline, CLS, WEIGHTS, seed=seed, **options)


def test_any_number_of_ranks(tmp_path, monkeypatch):
    need("mpi4py")
    monkeypatch.setenv("UCX_TLS", "self,sm")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    code = f"""if True:
        from mpi4py import MPI
        from tests.backend.covariance.test_from_pipeline import *
        options = dict(precision=0.06, comm=MPI.COMM_WORLD, folder={str(tmp_path / "skies")!r})
        result = tb.exact_covariance(observe, CLS, WEIGHTS, "BB", **options)
        np.save({str(tmp_path)!r} + f"/{{MPI.COMM_WORLD.rank}}.npy", result.covariance)
    """
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "3", sys.executable, "-c", code]
    subprocess.run(command, check=True, cwd=ROOT, timeout=300)
    alone = tb.exact_covariance(observe, CLS, WEIGHTS, "BB", precision=0.06).covariance
    for rank in range(3):
        assert np.array_equal(np.load(tmp_path / f"{rank}.npy"), alone)
