"""Benchmarks of the kernels alone."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import threej_backend as tb
from threej_adapters import convolvecl, ducc
from threej_adapters.pspy import mcm_compute
from threej_backend._support.resources import default_threads

from . import peers
from .measure import (
    Figure,
    best_time,
    in_turns,
    peak_megabytes,
    run_script,
    share_of_time,
    speed_up,
    warm_time,
)
from .sky import survey_mask
from .spectra import power_law

_SPIN_KINDS = ["TE", "EE", "EB"]


def beside_ducc() -> Iterator[Figure]:
    for lmax, kinds, optype, targets in (
        (2000, "TT", [0], {"direct": 1.3}),
        (5000, "TT", [0], {"auto": 45, "direct": 1.3}),
        (10_000, "TT", [0], {"auto": 100}),
        (5000, _SPIN_KINDS, [1, 4], {"auto": 140, "direct": 3}),
    ):
        wl = power_law(lmax)
        theirs = best_time(lambda: peers.ducc_batch(np.array([wl] * len(optype)), lmax, optype))
        for method, target in targets.items():
            work = f"{'+'.join(np.atleast_1d(kinds))}, lmax {lmax:,}" + (
                ", `direct`" * (method == "direct")
            )
            ours = warm_time(lambda: tb.coupling_kernel(wl, lmax, kinds, method=method))
            yield speed_up(work, ours, "ducc0", theirs, target)
        if lmax == 10_000:
            floor = warm_time(lambda: np.ones((lmax + 1, lmax + 1)))
            yield share_of_time("the same", ours, "`np.ones` of that shape", floor, 2)
    spectra = np.outer(np.arange(1, 17), power_law(4000))
    theirs = best_time(lambda: peers.ducc_batch(spectra, 4000, [0] * 16, "f4"))
    shape = 16, 4001, 4001
    ours = warm_time(lambda: ducc.coupling_matrix_rect(spectra, [0] * 16, np.empty(shape, "f4"), 0))
    yield speed_up("16 float32 TT, lmax 4,000, through the drop-in", ours, "ducc0", theirs, 100)
    yield share_of_time(
        "the same", ours, "filling its 1 GB once", best_time(lambda: _fill(shape)), None
    )
    for optype_index, kind in enumerate(peers.KINDS):
        wl = power_law(200)
        ours, theirs = in_turns(
            lambda: tb.coupling_kernel(wl, 200, kind),
            lambda: peers.ducc_batch(wl[None], 200, [optype_index]),
            1000,
        )
        yield speed_up(f"{kind}, lmax 200", ours, "ducc0", theirs, 2)


def _fill(shape: tuple[int, ...]) -> None:
    with ThreadPoolExecutor(default_threads()) as pool:
        list(pool.map(lambda matrix: matrix.fill(1), np.empty(shape, "f4")))


def beside_pspy() -> Iterator[Figure]:
    wl = power_law(2000)
    wcl, theirs = wl * (2 * np.arange(4001) + 1), best_time(lambda: peers.pspy(wl, 1999, "EE"))
    spectra, sizes = (wcl, 2 * wcl, 3 * wcl, 4 * wcl), (2000, 2000, 2000)
    ours = warm_time(
        lambda: mcm_compute.calc_coupling_spin0and2(*spectra, *sizes, np.zeros((5, 2000, 2000)).T)
    )
    yield speed_up("`calc_coupling_spin0and2`, lmax 2,000", ours, "pspy's Fortran", theirs, 300)
    # The Fortran makes every symbol however short the spectrum is, and needs it padded.
    cut = power_law(5000) * (np.arange(10_001) <= 64)
    for kind, target in (("TT", 115), ("EE", 480)):
        theirs = best_time(lambda: peers.pspy(cut, 5000, kind))
        ours = warm_time(lambda: tb.coupling_kernel(cut, 5000, kind, l_cut=64))
        yield speed_up(
            f"{kind}, `l_cut` 64, dense, lmax 5,000", ours, "pspy's Fortran", theirs, target
        )


def beside_others() -> Iterator[Figure]:
    import convolvecl as host
    from pywiggle import Wiggle

    wl, edges = power_law(5000), np.arange(0, 5001, 50)
    bins = tb.bin_weights(edges, 5000)
    ours = warm_time(lambda: tb.binned_kernel(wl, 5000, rows=bins, cols=bins))
    theirs = best_time(
        lambda: Wiggle(5000, edges, verbose=False).get_coupling_matrix_from_mask_cls(wl[None], "TT")
    )
    yield speed_up("TT in 100 × 100 bins, lmax 5,000", ours, "pywiggle", theirs, 10)
    wl = power_law(3000)
    for spin in ((1, 1), (1, 2)):
        host.mixmat(wl[:9], spin=spin)
        theirs = best_time(lambda: host.mixmat(wl, 3000, spin=spin))
        ours = warm_time(lambda: convolvecl.mixmat(wl, 3000, spin=spin))
        yield speed_up(f"spins {spin}, lmax 3,000", ours, "convolvecl", theirs, 50)


def beside_ourselves() -> Iterator[Figure]:
    def slowdown(
        work: str, ours: Callable[[], Any], name: str, other: Callable[[], Any], most: float | None
    ) -> Figure:
        times = warm_time(ours), warm_time(other)
        return Figure(work, times[0] / times[1], "× the time", None, most, times[0], name, times[1])

    wl, l = power_law(50_000), np.arange(10_001)
    real = tb.mask_spectrum(survey_mask(1024), lmax=3000, iterations=0)
    for work, spectrum, lmax, most in (
        ("a Gaussian that underflows", np.exp(-0.5 * (l / 200) ** 2), 5000, 1.3),
        ("a survey mask's spectrum", real, 1500, None),
    ):
        yield slowdown(
            f"four kinds of {work}, lmax {lmax:,}",
            lambda: tb.coupling_kernel(spectrum, lmax, peers.KINDS),
            "a power law",
            lambda: tb.coupling_kernel(wl, lmax, peers.KINDS),
            most,
        )
    yield slowdown(
        "banded TT, `l_cut` 64, lmax 100,000",
        lambda: tb.banded_kernel(wl, 100_000, l_cut=64),
        "lmax 10,000",
        lambda: tb.banded_kernel(wl, 10_000, l_cut=64),
        15,
    )


def memory() -> Iterator[Figure]:
    bins = "b = tb.bin_weights(range(0, 20_001, 100), 20_000)"
    for work, statement, most in (
        (
            "TT, lmax 10,000 (an 800 MB output)",
            "tb.coupling_kernel(power_law(10_000), 10_000)",
            1180,
        ),
        (
            "EE+EB in 200 × 200 bins, lmax 20,000",
            f"{bins}; tb.binned_kernel(power_law(20_000), 20_000, ['EE', 'EB'], rows=b, cols=b)",
            600,
        ),
        (
            "banded TT, `l_cut` 64, lmax 100,000",
            "tb.banded_kernel(power_law(64), 100_000, l_cut=64)",
            600,
        ),
    ):
        yield Figure(f"peak memory: {work}", peak_megabytes(statement), " MB", most=most)


def start_up() -> Iterator[Figure]:
    code = f"import threej_backend as tb; tb.coupling_kernel([1.0] * 999, 500, {peers.KINDS})"
    with tempfile.TemporaryDirectory() as cache:
        for state, most in (("cold", 20), ("cached", 2)):
            seconds, _ = run_script(code, NUMBA_CACHE_DIR=cache)
            yield Figure(f"start-up to four kinds at lmax 500, {state}", seconds, " s", most=most)


def two_ranks() -> Iterator[Figure]:
    code = """
import sys, time
from mpi4py import MPI
import threej_backend as tb
options = {"edges": range(2, 8001, 80), "comm": MPI.COMM_WORLD, "threads": 1}
tb.run_batch(["0.npy", "1.npy"], f"{sys.argv[1]}-warm", 8000, **options)
started = time.perf_counter()
tb.run_batch("list", sys.argv[1], 8000, **options)
print(time.perf_counter() - started if MPI.COMM_WORLD.rank == 0 else "")
"""
    flags = ["--lmax", "8000", "--bins", "80", "--threads", "1", "-q", "-o"]

    def seconds(ranks: int, arguments: list[str]) -> float:
        """What the job prints, or else how long it takes. Each run has a folder of its own."""
        command = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks), sys.executable]
        started, environment = time.perf_counter(), {"UCX_TLS": "self,sm"} | os.environ
        printed = subprocess.check_output(
            [*command, *arguments, str(started)], cwd=folder, env=environment
        )
        return float(printed.strip() or time.perf_counter() - started)

    with tempfile.TemporaryDirectory() as folder:
        for index in range(64):
            np.save(f"{folder}/{index}.npy", (index + 1) * power_law(8000))
        Path(folder, "list").write_text("".join(f"{index}.npy\n" for index in range(64)))
        for work, arguments in (
            ("64 binned TT, lmax 8,000, on 2 ranks of 1 thread: `run_batch`", ["-c", code]),
            (
                "the same as a command, with start-up",
                ["-m", "threej_backend", "batch", "list", *flags],
            ),
        ):
            one, two = np.min(
                [[seconds(ranks, arguments) for ranks in (1, 2)] for _ in range(3)], axis=0
            )
            yield speed_up(work, two, "1 rank", one, 1.7)
