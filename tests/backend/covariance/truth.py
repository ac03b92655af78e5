"""Skies for the tests, and the Gaussian covariance as a sum over every mode."""

import itertools

import numpy as np

from tests.support import need

healpy = need("healpy")


def unit_modes(lmax):
    """Each real mode of unit variance, as coefficients, and its l."""
    l, m = healpy.Alm.getlm(lmax)
    real = np.eye(len(l)) * np.where(m > 0, 0.5**0.5, 1)
    return np.vstack([real, 1j * real[m > 0]]), np.append(l, l[m > 0])


def sky_columns(matrix):
    """Skies whose outer products add up to a covariance of matrix[field, field, l]."""
    modes, l = unit_modes(matrix.shape[-1] - 1)
    values, vectors = np.linalg.eigh(np.moveaxis(matrix, -1, 0))
    roots = vectors * np.sqrt(values.clip(0))[:, None]
    columns = np.einsum("kfs,ka->ksfa", roots[l], modes).reshape(-1, len(matrix), modes.shape[1])
    return columns[columns.any(axis=(1, 2))]


def wick(columns, weights, spectra):
    """The covariance and the mean. Each spectrum is a list of pairs of fields, to average."""
    l, m = healpy.Alm.getlm(weights.shape[1] - 1)
    columns = np.asarray(columns)
    real = np.concatenate([columns.real, columns.imag[..., m > 0]], axis=-1)
    real, l = (
        real * np.sqrt(np.append(1.0 + (m > 0), np.full(sum(m > 0), 2))),
        np.append(l, l[m > 0]),
    )
    modes, per_mode = (
        np.einsum("kxa,kyb->xyab", real, real, optimize=True),
        weights[:, l] / (2 * l + 1),
    )
    covariance = np.zeros((len(spectra), len(weights)) * 2)
    for (i, first), (j, second) in itertools.product(enumerate(spectra), repeat=2):
        for (x, y), (w, z) in itertools.product(first, second):
            products = modes[x, w] * modes[y, z] + modes[x, z] * modes[y, w]
            covariance[i, :, j] += per_mode @ products @ per_mode.T / (len(first) * len(second))
    means = [np.mean([per_mode @ modes[x, y].diagonal() for x, y in each], 0) for each in spectra]
    return covariance, np.array(means)


def assert_unbiased_with_honest_errors(results, truth):
    """For independent estimates of one covariance."""
    side = int(np.sqrt(truth.size))
    found, errors = (
        np.array([getattr(each, name).reshape(side, side) for each in results])
        for name in ("covariance", "error")
    )
    truth = truth.reshape(side, side)
    scale = np.sqrt(np.outer(truth.diagonal(), truth.diagonal()))
    assert min(np.linalg.eigvalsh(each / scale)[0] for each in found) > -1e-9
    assert 0.8 < np.sqrt(np.mean(((found - truth) / errors) ** 2)) < 1.25
    together = np.sqrt((errors**2).sum(axis=0)) / len(results)
    assert (np.abs(found.mean(axis=0) - truth) < 4.5 * together).all()
    assert (together.diagonal() < 0.04 * truth.diagonal()).all(), "it could hide a bias"
