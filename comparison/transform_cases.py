"""Benchmarks of the harmonic transform, with three iterations and L = 3·nside − 1."""

import functools
import tempfile
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

import threej_adapters
import threej_backend as tb
from threej_backend._support.resources import default_threads

from .measure import Figure, best_time, run_script, share_of_time, speed_up
from .sky import survey_mask


def ducc_iteration(maps: Any, nside: int, spin: int) -> Any:
    import ducc0

    grid = ducc0.healpix.Healpix_Base(nside, "RING").sht_info()
    grid |= {"lmax": 3 * nside - 1, "spin": spin, "nthreads": default_threads()}
    area = np.pi / (3 * nside**2)
    alm = area * ducc0.sht.adjoint_synthesis(map=maps, **grid)
    for _ in range(3):
        residual = ducc0.sht.synthesis(alm=alm, **grid)
        residual -= maps
        alm -= area * ducc0.sht.adjoint_synthesis(map=residual, **grid)
    return alm


def transforms() -> Iterator[Figure]:
    import healpy

    for spin in 0, 2:
        tb.map_to_alm(np.ones((2, 768) if spin else 768), 23, spin=spin, method="filter")
    yield from map(_small_map, (16, 64, 128))
    for nside, spin, target in (
        (256, 0, 1), (512, 0, 1), (1024, 0, 5), (2048, 0, 3), (1024, 2, 2.5),
    ):  # fmt: skip
        maps = np.array([survey_mask(nside, seed) for seed in range(2 if spin else 1)])
        lmax, budget = 3 * nside - 1, 1.5 if nside < 512 else 12
        call = functools.partial(tb.map_to_alm, maps if spin else maps[0], lmax, spin=spin)
        ours = best_time(call, budget)
        theirs = best_time(functools.partial(ducc_iteration, maps, nside, spin), budget)
        work = f"spin {spin}, nside {nside:,}"
        yield speed_up(work, ours, "ducc0", theirs, target)
        if (nside, spin) == (1024, 0):
            floor = best_time(functools.partial(call, iterations=0), budget)
            yield share_of_time("the same", ours, "one transform with no iterations", floor, None)
            theirs = best_time(functools.partial(healpy.map2alm, maps[0], lmax), budget)
            yield speed_up(work, ours, "healpy", theirs, 3.5)
            again = functools.partial(tb.mask_spectrum, maps[0], lmax=lmax)
            again()
            yield speed_up("the same mask's spectrum again", best_time(again), "healpy", theirs, 25)


def _small_map(nside: int) -> Figure:
    from pymaster import utils

    maps, sizes = survey_mask(nside)[None], utils.NmtAlmInfo(3 * nside - 1)
    grid = utils.NmtMapInfo(None, maps.shape[1:])

    def call() -> None:
        utils.map2alm(maps, 0, grid, sizes, n_iter=3)

    times = []
    for _ in range(8):  # In turns, since the machine drifts by more than the two differ.
        stock = best_time(call, 0.3)
        with threej_adapters.installed("namaster"):
            times.append((best_time(call, 0.3), stock))
    ours, theirs = np.min(times, axis=0).tolist()
    return speed_up(f"spin 0, nside {nside}, by the adapter", ours, "NaMaster", theirs, 1)


def large_mask() -> Iterator[Figure]:
    import healpy

    by_namaster = """
        import healpy, pymaster
        pymaster.NmtField(healpy.read_map("mask.fits", dtype=float), None, spin=0).get_mask_alms()
    """
    calls = {
        "NaMaster": by_namaster,
        "the adapter": "\n        import threej_adapters; threej_adapters.install()" + by_namaster,
        "`matrix`, binned": """
            from threej_backend.cli.main import main
            assert main("matrix mask.fits --lmax 12287 --bins 128 -q -o k.npy".split()) == 0
        """,
    }
    with tempfile.TemporaryDirectory() as folder:
        healpy.write_map(
            f"{folder}/mask.fits", healpy.ud_grade(survey_mask(1024), 4096), dtype="f8"
        )
        start = f"import os, comparison.measure as m; os.chdir({folder!r})"
        end = "print(m.resident_megabytes(peak=True))"
        runs = {
            name: run_script(start + textwrap.dedent(code) + end) for name, code in calls.items()
        }
    their_seconds, their_peak = runs.pop("NaMaster")
    for name, (seconds, peak) in runs.items():
        work = f"an nside 4,096 file to l = 12,287 by {name}: a peak of {float(peak) / 1e3:.1f} GB"
        ratio = float(peak) / float(their_peak)
        yield Figure(work, ratio, "× the memory", None, 1.3, seconds, "NaMaster", their_seconds)
