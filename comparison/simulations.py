"""Whether `power_spectra` is unbiased, with a χ² that follows its distribution, over many skies."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

import threej_backend as tb
from threej_backend._support.arrays import Floats

from .measure import RESULTS, save

#: How many noisy maps each case has, whether they are splits, and whether B is purified.
CASES = {
    "one map, less its noise": (1, False, False),
    "two maps with different beams": (2, False, False),
    "three splits": (3, True, False),
    "one map, purified B": (1, False, True),
}
#: A mean may be this many standard errors from what is expected.
MOST_PULL = 4.0


def pulls(case: str, count: int, nside: int) -> Iterator[tuple[str, float, float, float]]:
    """For each spectrum: the worst bias and χ²'s offset, in standard errors, and χ² per bin."""
    import healpy

    (maps, are_splits, purify_b), lmax, rng = CASES[case], 2 * nside - 1, np.random.default_rng(1)
    x, y, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
    mask = np.sin(np.pi / 2 * np.clip((z + 0.3 * x * y + 0.3) / 0.7, 0, 1)) ** 4
    l, m = healpy.Alm.getlm(lmax)
    red = (np.arange(lmax + 1) >= 2) / (np.arange(lmax + 1) + 10.0) ** 2
    theory = {"TT": 4 * red, "TE": red, "EE": red, "BB": red / 50}
    mixing = np.linalg.cholesky(np.array([[4, 1, 0], [1, 1, 0], [0, 0, 1 / 50]]))
    beams = [healpy.gauss_beam((1 + k / 2 * (not are_splits)) / nside, lmax) for k in range(maps)]
    variance = 10 ** (x / 2) * red[-1] * nside**2 / 30

    def measure(covariance: str | None) -> tb.Spectra:
        real, imaginary = rng.normal(size=(2, 3, len(l)))
        alm = mixing @ np.where(m > 0, (real + 1j * imaginary) / np.sqrt(2), real) * np.sqrt(red[l])
        fields = []
        for beam in beams:
            noise = rng.normal(size=(3, len(x))) * np.sqrt(np.outer([4, 1, 1], variance))
            seen = healpy.alm2map(alm * beam[l], nside) + noise
            level = tb.Noise(t=4 * variance, p=variance)
            fields.append(tb.Field(seen, mask, beam=beam, noise=level, purify_b=purify_b))
        return tb.power_spectra(
            *([fields] if are_splits else fields), bins=nside // 4, lmax=lmax,
            covariance=covariance, theory=theory if covariance else None, skies=600,
        )  # fmt: skip

    first = measure("auto")
    assert first.covariance is not None
    expected, found = first.predict(theory), [measure(None) for _ in range(count)]
    for k, name in enumerate(first):
        offsets: Floats = np.array([each[name] for each in found]) - expected[name]
        bias = np.abs(offsets.mean(axis=0) / offsets.std(axis=0)).max() * np.sqrt(count)
        chi2 = (offsets * np.linalg.solve(first.covariance[k, :, k], offsets.T).T).mean(axis=1)
        yield name, bias, abs(chi2.mean() - 1) / chi2.std() * np.sqrt(count), chi2.mean()


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skies", type=int, default=500)
    parser.add_argument("--nside", type=int, default=32)
    options, table, status = parser.parse_args(arguments), [], 0
    for case in CASES:
        names, biases, offsets, means = zip(*pulls(case, options.skies, options.nside), strict=True)
        status |= max(*biases, *offsets) > MOST_PULL
        table.append(
            [case, str(len(names)), f"{max(biases):.1f}", f"{min(means):.2f} to {max(means):.2f}"]
        )
        print(" | ".join(table[-1]), f"| χ² off by {max(offsets):.1f} standard errors", flush=True)
    save(RESULTS / "simulations.json", table)
    return int(status)


if __name__ == "__main__":
    sys.exit(main())
