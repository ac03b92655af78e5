"""Benchmarks of covariances from skies, and of the whole way from map files to error bars."""

import tempfile
import time
from collections.abc import Iterator

import numpy as np

import threej_backend as tb
from threej_backend._support.arrays import Array, Floats

from .measure import Figure, best_time, resident_megabytes, run_script, share_of_time, speed_up
from .sky import survey_mask


def patch(nside: int) -> Floats:
    """A cap on 14% of the sky, whose outer 10° are tapered."""
    import healpy

    heights = np.dot([0.6, 0, 0.8], healpy.pix2vec(nside, np.arange(12 * nside**2)))
    inside = np.clip((np.arccos(0.72) - np.arccos(heights)) / np.radians(10), 0, 1)
    return inside - np.sin(2 * np.pi * inside) / (2 * np.pi)


def cmb_like(lmax: int) -> dict[str, Floats]:
    red = (np.arange(lmax + 1) >= 2) / (np.arange(lmax + 1) + 30.0) ** 2
    return {"TT": 40 * red, "TE": red, "EE": red, "BB": red / 100}


def thousand_skies() -> None:
    """Print the seconds of the products alone and of the whole, and the peak of memory."""
    base, seen = np.random.default_rng(0).normal(size=(2, 4 * 501_501)), []

    def skies() -> Iterator[Array]:
        # Shifts of one array, far enough apart to be independent, cost no time to draw.
        for start in np.random.default_rng(1).choice(2 * 501_501, 1000, replace=False):
            yield base[:, start : start + 2 * 501_501].copy().view(complex)
        seen.append(time.perf_counter())

    started = time.perf_counter()
    tb.covariance_from_skies(skies(), tb.bin_weights(range(2, 1002, 37)))
    print(
        time.perf_counter() - seen[0], time.perf_counter() - started, resident_megabytes(peak=True)
    )


def skies() -> Iterator[Figure]:
    code = "from comparison.error_bar_cases import thousand_skies; thousand_skies()"
    products, whole, peak = map(float, run_script(code)[1].split())
    modes = np.random.default_rng(0).normal(size=(2000, 20_000)).astype(np.float32)
    bare = best_time(lambda: modes @ modes.T) * 1001**2 / modes.shape[1]
    work = "`covariance_from_skies`: 1,000 skies of E and B, lmax 1,000"
    yield Figure(f"{work}, peak memory", peak, " MB", None, 1000, whole)
    yield share_of_time("its products and errors", products, "a bare matrix product", bare, None)

    for nside, lmax, iterations, count in (
        (128, 300, 0, 300),
        (128, 300, 3, 300),
        (512, 1200, 0, 150),
    ):
        yield _purified_bb(nside, lmax, iterations, count)


def _purified_bb(nside: int, lmax: int, iterations: int, count: int) -> Figure:
    started, mask, cls = time.perf_counter(), patch(nside), cmb_like(lmax)
    edges = np.append([2, 15], np.linspace(30, lmax + 1, 19).astype(int))
    wl = tb.mask_spectrum(mask, lmax=lmax)
    master = tb.Bandpowers(wl, edges, (2, 2), purify_b=True)
    purifier = tb.Purifier(mask, lmax, iterations=iterations)
    result = tb.exact_covariance(
        lambda alm: purifier(tb.alm_to_map(alm, nside, spin=2)),
        {"EE": cls["EE"], "BB": cls["BB"]}, master, "BB", skies=count, bright_modes=0,
    )  # fmt: skip
    work = f"purified BB, nside {nside}, lmax {lmax:,}, {count} skies, {iterations} iterations"
    worst, seconds = 100 * result.precision[2:].max(), time.perf_counter() - started
    return Figure(work, worst, "% at worst from l = 30", None, 2, seconds)


_OURS = """
    import sys
    from threej_backend.cli.main import main
    words = "spectra {0}/map.fits --mask {0}/mask.fits --bins 50 -o {0}/ours.npz -q"
    sys.exit(main(words.split()))
"""
_STOCK = """
    import itertools, healpy as hp, numpy as np, pymaster as nmt
    maps, mask = hp.read_map("{0}/map.fits", field=None), hp.read_map("{0}/mask.fits")
    fields = {{0: nmt.NmtField(mask, maps[:1]), 2: nmt.NmtField(mask, maps[1:])}}
    bins, pairs = nmt.NmtBin.from_nside_linear({1}, 50), [(0, 0), (0, 2), (2, 2)]
    both = list(itertools.product(fields, repeat=2))
    pseudo = {{(a, b): nmt.compute_coupled_cell(fields[a], fields[b]) for a, b in both}}
    workspaces = {{(a, b): nmt.NmtWorkspace(fields[a], fields[b], bins) for a, b in pairs}}
    np.save("{0}/stock.npy", np.vstack([workspaces[p].decouple_cell(pseudo[p]) for p in pairs]))
    kernels = nmt.NmtCovarianceWorkspace.from_fields(fields[0], fields[0], all_spins=True)
    for (a, b), (c, d) in itertools.combinations_with_replacement(pairs, 2):
        cls = (pseudo[pair] / np.mean(mask**2) for pair in ((a, c), (a, d), (b, c), (b, d)))
        nmt.gaussian_covariance(kernels, a, b, c, d, *cls, workspaces[a, b], workspaces[c, d])
"""


def from_files(nside: int = 1024) -> Iterator[Figure]:
    """Each is a whole process, with errors from the data and every block of the covariance."""
    import healpy

    run_script("from threej_backend.cli.main import main; main(['warm'])")
    cls = cmb_like(3 * nside - 1)
    with tempfile.TemporaryDirectory() as folder:
        maps = healpy.synfast([cls[name] for name in ("TT", "EE", "BB", "TE")], nside, new=True)
        healpy.write_map(f"{folder}/map.fits", maps, dtype=np.float32)
        healpy.write_map(f"{folder}/mask.fits", survey_mask(nside), dtype=np.float32)
        ours, stock = (run_script(code.format(folder, nside))[0] for code in (_OURS, _STOCK))
        found, expected = np.load(f"{folder}/ours.npz"), np.load(f"{folder}/stock.npy")
        names = "TT", "TE", "TB", "EE", "EB", "EB", "BB"
        error = np.abs([found[name] for name in names] - expected).max() / expected.max()
    work = f"`spectra`: T, Q and U at nside {nside:,}, from files to errors, equal to {error:.0e}"
    yield speed_up(work, ours, "NaMaster", stock, 25)
