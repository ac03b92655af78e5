"""Measures the march's error against the direct sum, on the last row of every strip.

Errors grow along a strip, so those rows are the worst. Run ``python -m comparison.stability``.
"""

import argparse
import sys

import numpy as np

from threej_backend import Kind, coupling_kernel
from threej_backend.arrays import PADDING, Floats
from threej_backend.cpu.recursion_rows import recursion_rows
from threej_backend.cpu.tile import Tile
from threej_backend.plan import plan_strips
from threej_backend.spectrum import prepare_spectrum
from threej_backend.sweeps import plan_sweeps

from .reference import CONTRACT
from .spectra import stress_spectra

#: The fields' spins, and the row spins.
PRODUCTS = [
    ((0, 0), None), ((0, 2), None), ((2, 2), None), ((0, 1), None), ((1, 1), None), ((1, 2), None),
    ((0, 3), None), ((3, 3), None), ((0, 4), None), ((2, 4), None), ((4, 4), None), ((-4, 4), None),
    ((-1, -1), (1, 1)), ((-2, -2), (2, 2)), ((2, 2), (0, 0)), ((4, -1), (3, 2)),
    ((2, -2), (2, 2)), ((1, 2), (2, 0)), ((4, 4), (0, 1)), ((-4, -4), (4, 4)),
]  # fmt: skip


def worst_error(
    wl: Floats, lmax: int, spins: tuple[int, int], row_spins: tuple[int, int] | None
) -> float:
    """The largest |error| / Σ|term| over both parities."""
    kinds = tuple(Kind(*spins, parity, row_spins=row_spins) for parity in ("even", "odd"))
    kernels = coupling_kernel(wl, lmax, kinds, method="recurrence")
    spectrum = prepare_spectrum(wl)
    worst = 0.0
    for sweep in plan_sweeps(kinds, (lmax + 1, lmax + 1)):
        fill_row = recursion_rows(sweep.product, spectrum, lmax)
        for strip in plan_strips(sweep, spectrum.band, "recurrence"):
            a = strip.stop - 1
            truth, scale = np.zeros((2, 1, lmax + PADDING)), np.zeros((2, lmax + PADDING))
            fill_row(Tile(truth, a, 0, a, a + 1, a, lmax + 1), scale)
            b = slice(a if sweep.upper else a + 1, lmax + 1)
            ours = kernels[:, a, b] if sweep.upper else kernels[:, b, a]
            errors = np.abs(ours - truth[:, 0, b] * spectrum.unscale)
            scales = np.maximum(scale[:, b] * spectrum.unscale, 1e-300)
            worst = max(worst, (errors / scales).max(initial=0.0))
    return worst


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lmax", type=int, default=5000)
    parser.add_argument("--largest-spin", type=int, default=4)
    options = parser.parse_args()
    spectra = stress_spectra(options.lmax)
    print("| Spins | Row spins | Worst error | Its spectrum |\n|---|---|---|---|")
    status = 0
    for spins, row_spins in PRODUCTS:
        if max(map(abs, spins + (row_spins or ()))) <= options.largest_spin:
            error, name = max(
                (worst_error(wl, options.lmax, spins, row_spins), name)
                for name, wl in spectra.items()
            )
            print(f"| {spins} | {row_spins or 'the same'} | {error:.0e} | {name} |", flush=True)
            status |= not error <= CONTRACT
    return status


if __name__ == "__main__":
    sys.exit(main())
