"""Benchmarks of what real pipelines spend their time on, beyond the kernels."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import threej_adapters
import threej_backend as tb

from .measure import Figure, best_time, in_turns, run_script, share_of_time, speed_up
from .sky import survey_mask


def _adapted(call: Callable[[], object]) -> Callable[[], object]:
    def run() -> object:
        tb.cache.clear()
        with threej_adapters.installed():
            return call()

    return run


def inverses() -> Iterator[Figure]:
    import healpy
    from pspy import pspy_utils, so_mcm
    from scipy.linalg import lapack

    short = [tb.map_to_alm(survey_mask(512, seed), 1535) for seed in range(2)]
    wl = healpy.alm2cl(short[0])

    def cholesky(lmax: int) -> float:
        # With no zeros, so that LAPACK is not slowed by denormal numbers.
        kernel = tb.coupling_kernel(1 / (1.0 + np.arange(2 * lmax + 1)) ** 3, lmax).T
        started = time.perf_counter()
        lapack.dpotri(lapack.dpotrf(kernel, overwrite_a=True, clean=False)[0], overwrite_c=True)
        return time.perf_counter() - started

    tb.inverse_coupling_matrix(wl, 200)
    ours = best_time(lambda: tb.inverse_coupling_matrix(wl, 8500), 4)
    yield speed_up("the TT inverse, lmax 8,500", ours, "LAPACK's Cholesky", cholesky(8500), 15)

    # As long as pspy's own, which go 2,000 past lmax.
    alms = [healpy.resize_alm(alm, 1535, 1535, 8000, 8000) for alm in short]
    with tempfile.NamedTemporaryFile() as binning, threej_adapters.installed():
        pspy_utils.create_binning_file(50, 200, file_name=binning.name)
        options = {"binning_file": binning.name, "niter": 0, "input_alm": True, "binned_mcm": False}
        ours = best_time(lambda: so_mcm.mcm_and_bbl_spin0(alms[0], lmax=6000, **options), 3)
        work = "`mcm_and_bbl_spin0`, unbinned, from alms, lmax 6,000"
        yield speed_up(work, ours, "LAPACK's Cholesky alone", cholesky(6000), 6)
        ours, floor = in_turns(
            lambda: so_mcm.mcm_and_bbl_spin0and2(alms, lmax=5000, **options),
            lambda: [np.ones((side, side)) for side in (4998, 4998, 4998, 4 * 4998)],
        )
        work = "`mcm_and_bbl_spin0and2`, unbinned, from alms, lmax 5,000"
        yield share_of_time(work, ours, "writing its outputs", floor, 5)


def maps() -> Iterator[Figure]:
    import healpy
    import pymaster as nmt

    mask = survey_mask(512)
    tqu = np.random.default_rng(0).normal(size=(3, len(mask)))

    def fresh_simulations() -> None:
        for seed in range(12):
            nmt.NmtField(mask, tqu[1:] + seed, n_iter=0)
        assert not tb.cache.size

    for work, host, least, call in (
        ("`anafast` of T, Q and U", "healpy", 6, lambda: healpy.anafast(tqu)),
        ("their `map2alm`, no iterations", "healpy", None, lambda: healpy.map2alm(tqu, iter=0)),
        ("`smoothing` of T", "healpy", None, lambda: healpy.smoothing(tqu[0], 0.01)),
        (
            "twelve equal spin-2 fields, no iterations", "NaMaster", 2.5,
            lambda: [nmt.NmtField(mask, tqu[1:], n_iter=0).n_iter for _ in range(12)],
        ),
        ("twelve fresh ones, none of which is kept", "NaMaster", 1 / 1.05, fresh_simulations),
    ):  # fmt: skip
        ours, stock = in_turns(_adapted(call), call)
        yield speed_up(f"{work}, nside 512", ours, host, stock, least)


def files() -> Iterator[Figure]:
    """Each write is to a new file, and is not waited for. Each read is of a file just written."""
    import pymaster as nmt

    for spin, sort in (0, "workspace"), (2, "workspace"), (2, "covariance workspace"):
        field, times = nmt.NmtField(survey_mask(512), None, spin=spin), []
        given = [field, field, nmt.NmtBin.from_nside_linear(512, 64)][: 2 + (sort == "workspace")]
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "workspace.fits")
            for context in threej_adapters.installed(), contextlib.nullcontext():
                with context:
                    cls = nmt.NmtWorkspace if sort == "workspace" else nmt.NmtCovarianceWorkspace
                    made, reads = cls.from_fields(*given), []
                    times.append(
                        best_time(lambda: made.write_to(str(path)), 2, lambda: _remove(path))
                    )
                    for _ in range(5):
                        made.write_to(str(path))
                        reads.append(best_time(lambda: cls.from_file(str(path)), 0, most=1))
                    times.append(min(reads))
            data = path.read_bytes()
            floor = best_time(lambda: path.write_bytes(data), 2, lambda: _remove(path))
        work = f"of a spin-{spin} {sort}, nside 512 ({len(data) / 1e6:.0f} MB)"
        yield speed_up(f"`write_to` {work}", times[0], "NaMaster", times[2], 1)
        yield share_of_time("the same", times[0], "writing those bytes", floor, 1.2)
        yield speed_up("`from_file`, with every byte checked", times[1], "NaMaster", times[3], 1)


def _remove(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.remove(path)


def imports() -> Iterator[Figure]:
    start = "import threej_adapters; threej_adapters.install(); "
    for module in "pspy.so_map", "pymaster", "healpy":
        ours, stock = in_turns(
            lambda: run_script(f"{start}import {module}"),
            lambda: run_script(f"import {module}"),
            12,
        )
        yield share_of_time(f"a script that only imports `{module}`", ours, "stock", stock, 1.05)
