"""The spectrum of simulated galaxy counts against shear, with error bars, in NaMaster."""

import healpy as hp
import matplotlib.pyplot as plt
import numpy as np
import pymaster as nmt

import threej_adapters

threej_adapters.install("namaster")  # The only line that is not NaMaster's.

nside = 256
cl = 1 / (np.arange(3 * nside) + 50.0) ** 2
gg, ge, ee, zero = cl, 0.3 * cl, 0.2 * cl, 0 * cl
np.random.seed(1)  # noqa: NPY002 - synfast_spherical draws from here, whatever its `seed`.
maps = nmt.synfast_spherical(nside, [gg, ge, zero, ee, zero, zero], [0, 2])
x, _, z = hp.pix2vec(nside, np.arange(12 * nside**2))
counts = nmt.NmtField(np.clip(4 * (z + 0.2), 0, 1) ** 2, maps[:1])
shear = nmt.NmtField(np.clip(4 * (z + 0.3 * x), 0, 1) ** 2, maps[1:])

bins = nmt.NmtBin.from_nside_linear(nside, 20)
workspace = nmt.NmtWorkspace.from_fields(counts, shear, bins)
measured = workspace.decouple_cell(nmt.compute_coupled_cell(counts, shear))[0]
expected = workspace.decouple_cell(workspace.couple_cell([ge, zero]))[0]

kernels = nmt.NmtCovarianceWorkspace.from_fields(counts, shear)
cls = [gg], [ge, zero], [ge, zero], [ee, zero, zero, zero]
errors = nmt.gaussian_covariance(kernels, 0, 2, 0, 2, *cls, workspace).diagonal()[::2] ** 0.5

ells = bins.get_effective_ells()
kept = ells < 2 * nside
print(f"chi-squared per bin: {np.mean(((measured - expected) / errors)[kept] ** 2):.2f}")
plt.plot(ells[kept], (ells * expected)[kept], label="theory")
plt.errorbar(ells[kept], (ells * measured)[kept], (ells * errors)[kept], fmt=".", label="measured")
plt.gca().set(xlabel="ℓ", ylabel="ℓ C$_ℓ$", title="Counts × shear E, with NaMaster")
plt.legend()
plt.savefig("with_namaster.png")
