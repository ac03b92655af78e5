"""The CPU as a device: pairs each kind of result with its sink."""

import mmap
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from ...._support.arrays import Array
from ...._support.foreign import Output
from ...._support.pool import Task, run_tasks
from ..layout import banded_layout, check_out, dense_layout
from ..request import Request
from ..weights import Binning
from .binned import BinnedSink
from .engine import run_on_cpu
from .stored import StoredSink

_CHUNK_BYTES = 8 << 20


def check_device(request: Request) -> None:
    """The CPU covers every request."""


def checked_out(out: Output, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    if hasattr(out, "__cuda_array_interface__"):
        raise TypeError("out is on a GPU, so it needs device='cuda'")
    check_out(out, shape, dtype)
    return out


def fill_dense(request: Request, out: Array, fresh: bool, count_modes: bool) -> None:
    if out.nbytes > _CHUNK_BYTES and out.flags.c_contiguous:
        # A narrow band may never need most pages, so only one in each row is touched.
        narrow = 8 * max(spectrum.band for spectrum in request.spectra) < min(request.shape)
        tasks = _touch_pages(out, request.shape[1] + 1 if narrow else 1)
        run_tasks(tasks, _threads_to_clear(request, out))
    if not fresh:
        run_tasks(_clear_gaps(request, out), _threads_to_clear(request, out))
    run_on_cpu(request, StoredSink(dense_layout(out), request.shape, count_modes))


def fill_banded(request: Request, diagonals: Array, main_diagonal: int) -> None:
    run_tasks(_touch_pages(diagonals), _threads_to_clear(request, diagonals))
    run_on_cpu(request, StoredSink(banded_layout(diagonals, main_diagonal), request.shape, False))


def fill_binned(request: Request, binning: Binning, out: Array, fresh: bool) -> None:
    if not fresh:
        out[...] = 0.0
    sink = BinnedSink(request, binning, out)
    run_on_cpu(request, sink)
    sink.flush()


def _threads_to_clear(request: Request, out: Array) -> int:
    return min(request.threads, 1 + out.nbytes // _CHUNK_BYTES)


def _touch_pages(out: Array, least_step: int = 1) -> Iterator[Task]:
    """Have each page faulted in by one thread.

    Every strip writes a column through the whole matrix, so left alone the threads would race for
    the same huge pages, and each would zero its own copy.
    """
    step = max(mmap.PAGESIZE // out.itemsize, least_step)
    touched, chunk = np.asarray(out).reshape(-1)[::step], 1 + _CHUNK_BYTES // (step * out.itemsize)
    return (_zero(touched[start : start + chunk]) for start in range(0, touched.size, chunk))


def _clear_gaps(request: Request, out: Array) -> Iterator[Task]:
    """Zero the matrices that the strips will not cover: those that vanish, or have a band."""
    covered = {
        slot
        for job in request.jobs()
        for slot in job.slots
        if job.spectrum.band >= max(request.shape) - 1
    }
    rows = 1 + _CHUNK_BYTES // (request.shape[1] * out.itemsize)
    for slot, index in enumerate(np.ndindex(request.leading_shape)):
        if slot not in covered:
            yield from (_zero(out[index][a : a + rows]) for a in range(0, request.shape[0], rows))


def _zero(part: Array) -> Task:
    part[...] = 0.0
    yield None
    return None
