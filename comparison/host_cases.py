"""Benchmarks of whole calls into pspy and NaMaster, with the adapters off and then on."""

import json
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import threej_adapters

from .measure import Figure, best_time, run_script, speed_up, warm_time
from .sky import survey_mask


def _off_and_on(call: Callable[[], Any]) -> tuple[float, float]:
    stock = best_time(call)
    with threej_adapters.installed():
        return warm_time(call), stock


def pspy() -> Iterator[Figure]:
    from pspy import pspy_utils, so_map, so_mcm, sph_tools

    windows = [so_map.healpix_template(1, 1024) for _ in range(2)]
    for seed, window in enumerate(windows):
        window.data[:] = survey_mask(1024, seed)
    alms = [sph_tools.map2alm(window, 0, 3071) for window in windows]
    with tempfile.NamedTemporaryFile() as binning:
        pspy_utils.create_binning_file(40, 100, file_name=binning.name)
        for work, given, options, target in (
            ("from alms, binned", alms, {"input_alm": True}, 40),
            ("from alms, unbinned", alms, {"input_alm": True, "binned_mcm": False}, 12),
            ("from one nside 1024 window, binned", windows[:1] * 2, {}, None),
        ):
            ours, stock = _off_and_on(
                lambda: so_mcm.mcm_and_bbl_spin0and2(given, binning.name, 2000, 3, **options)
            )
            yield speed_up(
                f"`mcm_and_bbl_spin0and2`, lmax 2,000, {work}", ours, "pspy", stock, target
            )


def namaster() -> Iterator[Figure]:
    import pymaster as nmt

    field = nmt.NmtField(survey_mask(512), None, spin=2)
    field.get_mask_alms()
    bins, cl = (
        nmt.NmtBin.from_nside_linear(512, 30),
        np.outer([4, 1, 1, 2], 1 / np.arange(9.0, 1545)),
    )
    ours, stock = _off_and_on(lambda: nmt.NmtWorkspace(field, field, bins).decouple_cell(cl))
    yield speed_up("spin-2 workspace and `decouple_cell`, nside 512", ours, "NaMaster", stock, 50)

    workspaces = {nmt.NmtWorkspace: nmt.NmtWorkspace(field, field, bins)}
    with threej_adapters.installed():
        workspaces[nmt.NmtWorkspace] = nmt.NmtWorkspace(field, field, bins)

    def covariance() -> Any:
        kernels = nmt.NmtCovarianceWorkspace(field, field)
        return nmt.gaussian_covariance(
            kernels, 2, 2, 2, 2, cl, cl, cl, cl, workspaces[nmt.NmtWorkspace]
        )

    work = "spin-2 covariance workspace and `gaussian_covariance`, nside 512"
    ours, stock = _off_and_on(covariance)
    yield speed_up(work, ours, "NaMaster", stock, 8)
    transform = nmt.utils.map2alm
    alm = transform(field.get_mask()[None] ** 2, 0, field.minfo, field.ainfo_mask, n_iter=3)
    nmt.utils.map2alm = lambda *_, **__: alm  # Every product here is this one.
    try:
        ours, stock = _off_and_on(covariance)
    finally:
        nmt.utils.map2alm = transform
    yield speed_up("the same, without the mask transforms", ours, "NaMaster", stock, 40)


def large_namaster() -> Iterator[Figure]:
    # A coarse mask keeps the field cheap to make. The workspace's work depends only on lmax.
    code = """
        import pathlib, time, numpy as np, pymaster as nmt
        from comparison.measure import resident_megabytes
        from comparison.sky import survey_mask
        from threej_adapters.namaster import NmtWorkspace
        sizes = {"lmax": 12_287, "lmax_mask": 12_287, "n_iter_mask": 0}
        field = nmt.NmtField(survey_mask(64), None, spin=2, **sizes)
        field.get_mask_alms()
        pathlib.Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before, started = resident_megabytes(peak=False), time.perf_counter()
        bins = nmt.NmtBin.from_lmax_linear(12_287, 122)
        NmtWorkspace(field, field, bins).decouple_cell(np.ones((4, 12_288)))
        print([resident_megabytes(peak=True) - before, time.perf_counter() - started])
    """
    megabytes, seconds = json.loads(run_script(code)[1].splitlines()[-1])
    work = "spin-2 workspace, lmax 12,287, 100 bins: peak memory beyond the field"
    yield Figure(work, megabytes, " MB", most=1500, seconds=seconds)
