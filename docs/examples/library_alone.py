"""EE bandpowers with error bars, from two splits of Q and U whose depth varies over the sky."""

import healpy as hp
import matplotlib.pyplot as plt
import numpy as np

import threej_backend as tb

nside, lmax, rng = 256, 511, np.random.default_rng(1)
ee = 1 / (np.arange(lmax + 1) + 50.0) ** 2
x, _, z = hp.pix2vec(nside, np.arange(12 * nside**2))
mask, variance = np.clip(4 * (z + 0.3 * x), 0, 1) ** 2, 0.5 * 10 ** (x / 2)

l, m = hp.Alm.getlm(lmax)
real, imaginary = rng.normal(size=(2, len(l))) * np.sqrt(ee[l])
e = np.where(m == 0, real, (real + 1j * imaginary) / np.sqrt(2))
sky = np.array(hp.alm2map_spin([e, 0 * e], nside, 2, lmax))
splits = [sky + rng.normal(size=sky.shape) * np.sqrt(variance) for _ in range(2)]

first, second = (tb.map_to_alm(mask * maps, lmax, spin=2, iterations=0) for maps in splits)
wl = tb.mask_spectrum(mask, lmax=2 * lmax, pixel_sum=True)
master = tb.Bandpowers(wl, range(2, lmax, 20), (2, 2), lmax=lmax, weighting="dl")
measured = master.decouple([hp.alm2cl(one, other) for one in first for other in second])[0]
expected = master.predict([ee, 0 * ee, 0 * ee, 0 * ee])[0]

noise = [tb.Noise(p=variance), tb.Noise(p=variance)]
coupled = tb.gaussian_covariance(
    [mask] * 4, {"EE": ee}, lmax, master.spectra, rows=master.weights, cols=master.weights,
    improved=True, noise=noise * 2, pixel_sum=True,
)  # fmt: skip
errors = master.decouple_covariance(coupled)[0, :, 0].diagonal() ** 0.5

print(f"chi-squared per bin: {np.mean(((measured - expected) / errors) ** 2):.2f}")
plt.plot(master.ells, expected, label="theory, as the mask and bins change it")
plt.errorbar(master.ells, measured, errors, fmt=".", label="measured")
plt.gca().set(xlabel="ℓ", ylabel="ℓ(ℓ+1) C$_ℓ$ / 2π", title="EE, from two noisy splits")
plt.legend()
plt.savefig("library_alone.png")
