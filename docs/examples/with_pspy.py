"""The TT spectrum of a simulated CAR patch, with error bars, in pspy."""

import matplotlib.pyplot as plt
import numpy as np
from pixell import curvedsky
from pspy import pspy_utils, so_cov, so_map, so_mcm, so_spectra, so_window, sph_tools

import threej_adapters

threej_adapters.install("pspy")  # The only line that is not pspy's.

lmax = 600
l = np.arange(lmax + 1)
cl = 1 / (l + 50.0) ** 2
sky = so_map.car_template(1, -40, 40, -25, 25, res=6)
sky.data[:] = curvedsky.rand_map(sky.data.shape, sky.data.wcs, cl, lmax=lmax, seed=3)
binary = sky.copy()
binary.data[:] = np.pad(np.ones(np.subtract(sky.data.shape, 2)), 1)
window = so_window.create_apodization(binary, "C1", apo_radius_degree=4)
pspy_utils.create_binning_file(25, 23, file_name="bins.dat")

inverse, bbl = so_mcm.mcm_and_bbl_spin0(window, "bins.dat", lmax, niter=0, type="Dl")
ls, pseudo = so_spectra.get_spectra(sph_tools.get_alms(sky, window, niter=0, lmax=lmax))
ells, measured = so_spectra.bin_spectra(ls, pseudo, "bins.dat", lmax, "Dl", mbb_inv=inverse)

dl = (l * (l + 1) * cl / (2 * np.pi))[2:lmax]
couplings = so_cov.cov_coupling_spin0(window, lmax, niter=0)
theory = dict.fromkeys(["TaTc", "TbTd", "TaTd", "TbTc"], dl)
errors = so_cov.cov_spin0(theory, couplings, "bins.dat", lmax, inverse, inverse).diagonal() ** 0.5
expected = bbl[:, :-2] @ dl

print(f"chi-squared per bin: {np.mean(((measured - expected) / errors) ** 2):.2f}")
plt.plot(ells, expected, label="theory, as the mask and bins change it")
plt.errorbar(ells, measured, errors, fmt=".", label="measured")
plt.gca().set(xlabel="ℓ", ylabel="ℓ(ℓ+1) C$_ℓ$ / 2π", title="TT, with pspy")
plt.legend()
plt.savefig("with_pspy.png")
