"""Benchmarks of whole calls into pspy and NaMaster, with the adapters off and then on."""

import contextlib
import itertools
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import threej_adapters
from threej_backend import cache

from .measure import Figure, best_time, speed_up, warm_time
from .sky import survey_mask

_SORTS = ("spin 0", "spin 2", "anisotropic")


def _off_and_on(call: Callable[[], Any]) -> tuple[float, float]:
    """No call finds a transform that an earlier one made."""
    stock = best_time(call)
    with threej_adapters.installed():
        call()
        return best_time(call, 8, between=cache.clear), stock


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
            ("from one nside 1024 window, binned", windows[:1] * 2, {}, 12),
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


def repeated_calls() -> Iterator[Figure]:
    """For each method, the sort of workspace that gains least."""
    times: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for adapted, sort in itertools.product((False, True), _SORTS):
            with threej_adapters.installed() if adapted else contextlib.nullcontext():
                for name, call in _methods(512, sort):
                    call()
                    times[name][sort].append(warm_time(call, 0.3))
    for name, by_sort in times.items():
        sort, (stock, ours) = min(by_sort.items(), key=lambda item: item[1][0] / item[1][1])
        yield speed_up(f"`{name}`: {sort}", ours, "NaMaster", stock, 1)


def _methods(nside: int, sort: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    import pymaster as nmt

    mask, spin = survey_mask(nside), 0 if sort == "spin 0" else 2
    options = {"mask_22": 0.8 * mask, "mask_12": 0.1 * mask**2} if sort == "anisotropic" else {}
    field = nmt.NmtField(mask, None, spin=spin, **options)
    bins = nmt.NmtBin.from_nside_linear(nside, nside // 8)
    workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
    cl = np.random.default_rng(0).uniform(1, 2, (field.nmaps**2, 3 * nside))
    workspace.couple_cell(2 * cl)  # Its first answer is remembered, which a likelihood never meets.
    yield "couple_cell", lambda: workspace.couple_cell(cl)
    yield "decouple_cell", lambda: workspace.decouple_cell(cl)
    yield "get_bandpower_windows", workspace.get_bandpower_windows
    yield "get_coupling_matrix", workspace.get_coupling_matrix
    yield "update_beams", lambda: workspace.update_beams(cl[0], cl[0])
    yield "update_bins", lambda: workspace.update_bins(bins)
    if not options:
        given = nmt.NmtCovarianceWorkspace.from_fields(field, field), *[spin] * 4, *[cl] * 4
        yield "gaussian_covariance", lambda: nmt.gaussian_covariance(*given, workspace)
        yield "coupled=True", lambda: nmt.gaussian_covariance(*given, workspace, coupled=True)
