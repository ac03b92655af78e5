"""Runs pspy without and with the backend on a generated mask, and saves demo.png."""

import argparse
import sys
import tempfile
import time
from typing import Any

import numpy as np

import threej_adapters
from threej_backend._support.arrays import Floats

from .reference import CONTRACT
from .sky import survey_mask

_BIN_WIDTH = 40


def run(window: Any, binning: str, lmax: int) -> tuple[float, list[Floats]]:
    from pspy import so_mcm

    started = time.perf_counter()
    inverses, windows = so_mcm.mcm_and_bbl_spin0and2((window, window), binning, lmax, niter=0)
    return time.perf_counter() - started, [*inverses.values(), *windows.values()]


def draw(mask: Floats, stock: Floats, ours: Floats, seconds: list[float], path: str) -> None:
    import healpy
    from matplotlib.figure import Figure

    figure = Figure(figsize=(13, 3.8), layout="constrained")
    sky, windows, bars = figure.subplots(1, 3, width_ratios=(1.4, 1.4, 0.8))
    longitude, latitude = np.meshgrid(np.linspace(180, -180, 900), np.linspace(-90, 90, 450))
    pixels = healpy.ang2pix(healpy.get_nside(mask), longitude, latitude, lonlat=True)
    sky.imshow(mask[pixels], origin="lower", extent=(180, -180, -90, 90))
    sky.set(title="The mask", xlabel="longitude (°)", ylabel="latitude (°)")
    l, row = np.arange(2, stock.shape[1] + 2), len(stock) // 2
    windows.semilogy(l, np.abs(stock[row]), label="pspy", linewidth=3, color="0.7")
    windows.semilogy(l, np.abs(ours[row]), label="with threej-backend", linewidth=0.8)
    windows.semilogy(l, np.abs(ours - stock)[row], ".", label="difference", markersize=1.5)
    windows.set(title="One TT bandpower window", xlabel="ℓ")
    windows.legend(loc="center left", markerscale=4)
    drawn = bars.bar(["pspy", "with\nthreej-backend"], seconds, color=["0.7", "C0"])
    bars.bar_label(drawn, fmt="%.2f s")
    bars.set(title="mcm_and_bbl_spin0and2", ylabel="seconds", ymargin=0.12)
    figure.savefig(path, dpi=120)


def main() -> int:
    from pspy import pspy_utils, so_map

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nside", type=int, default=512)
    parser.add_argument("-o", "--output", default="demo.png")
    options = parser.parse_args()
    lmax, window = 5 * options.nside // 2, so_map.healpix_template(1, options.nside)
    window.data[:] = survey_mask(options.nside)
    print(f"pspy's mcm_and_bbl_spin0and2 at nside {options.nside}, lmax {lmax}", flush=True)
    with tempfile.NamedTemporaryFile() as binning:
        pspy_utils.create_binning_file(_BIN_WIDTH, lmax // _BIN_WIDTH, file_name=binning.name)
        stock_seconds, stock = run(window, binning.name, lmax)
        print(f"  stock:               {stock_seconds:6.2f} s", flush=True)
        with threej_adapters.installed("pspy"):
            first, _ = run(window, binning.name, lmax)
            seconds, ours = run(window, binning.name, lmax)
    print(f"  with threej-backend: {seconds:6.2f} s ({first:.1f} s on the first call)")
    error = max(np.abs(a - b).max() / np.abs(b).max() for a, b in zip(ours, stock, strict=True))
    print(f"  speed-up:            {stock_seconds / seconds:6.0f}x, with the mask's transform")
    print(f"  agreement:           {error:.1e} of the largest element, over all 8 results")
    draw(window.data, stock[4][:, :-2], ours[4][:, :-2], [stock_seconds, seconds], options.output)
    print(f"saved {options.output}")
    return 0 if error <= CONTRACT else 1


if __name__ == "__main__":
    sys.exit(main())
