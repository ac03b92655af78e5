"""The error bars of BB three ways, on a patch where most of the observed B has leaked from E."""

import healpy as hp
import matplotlib.pyplot as plt
import numpy as np

import threej_backend as tb

nside, lmax = 64, 127
ee = 1 / (np.arange(lmax + 1) + 30.0) ** 2
cls = {"EE": ee, "BB": ee / 100}
mask = np.clip(10 * (hp.pix2vec(nside, np.arange(12 * nside**2))[0] - 0.6), 0, 1)
master = tb.Bandpowers(tb.mask_spectrum(mask, lmax=2 * lmax), range(8, lmax, 12), (2, 2), lmax=lmax)


def observe(alm):
    return tb.map_to_alm(mask * tb.alm_to_map(alm, nside, spin=2), lmax, spin=2, iterations=0)


bins = {"rows": master.weights, "cols": master.weights}
coupled = tb.gaussian_covariance([mask] * 4, cls, lmax, master.spectra, improved=True, **bins)
analytic = master.decouple_covariance(coupled)[3, :, 3].diagonal() ** 0.5

np.random.seed(0)  # noqa: NPY002
skies = (observe([hp.synalm(cl) for cl in cls.values()]) for _ in range(100))
result = tb.covariance_from_skies(skies, master, "BB")
sample = result.sample_covariance.diagonal() ** 0.5

print(f"the variances from pairs are good to {np.median(result.precision):.1%}")
ells, pairs = master.ells, result.error_bars
plt.plot(ells, analytic / pairs, label="analytic")
plt.plot(ells, sample / pairs, "x", label="sample variance of 100 skies")
plt.errorbar(ells, pairs / pairs, result.precision / 2, fmt=".", label="pairs of the same skies")
plt.gca().set(xlabel="ℓ", ylabel="error bar of BB, over that from pairs")
plt.legend()
plt.savefig("bb_three_ways.png")
