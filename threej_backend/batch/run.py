"""Computes the items of a batch that a folder does not hold yet."""

import dataclasses
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._support.arrays import Floats
from .._support.atomic import check_not_read_only, remove_leftovers, replacing
from .._support.checks import known_options, whole_number
from .._support.foreign import Communicator
from .._support.ranks import Ranks
from ..coupling.kinds import KindLike
from ..files._source import OPTION_NAMES, checked_options, options_of_pair
from ..files.outputs import FORMAT_VERSION, read_metadata, write_result
from ._items import Item, make_items
from ._recipe import Recipe

_MARKER = "threej-batch.json"
# It misread some files, so the spectrum of each item that it made is checked.
_GUESSING_VERSION = "0.1.0"


class BatchReport(NamedTuple):
    """The names of a batch's items, by what became of them."""

    computed: list[str]
    skipped: list[str]
    #: With the cause of each.
    failed: dict[str, str]


def run_batch(
    items: Any,
    folder: str | os.PathLike[str],
    lmax: int,
    kind: KindLike = "TT",
    *,
    comm: Communicator = None,
    threads: int | None = None,
    progress: bool = False,
    **options: Any,
) -> BatchReport:
    """Compute the coupling matrices of many masks into a folder, alone or under MPI.

    Each item goes to ``folder/NAME.npz``. One that is already there, made from the same input, is
    skipped, so a run that was stopped resumes.

    Parameters
    ----------
    items
        A mapping of names to inputs, a sequence of inputs, or the path of a list of them. An input
        is a spectrum, the path of a spectrum or a mask, or a tuple of two masks or their paths.
    comm
        An mpi4py communicator, all of whose ranks make this same call. None runs alone.
    threads
        For each rank. By default the ranks on a node share its cores.
    progress
        Write a line for each item to standard error.
    options
        ``kernel=True`` gives Ξ in place of K. `edges` and `weighting` bin the result, and
        `tolerance` picks `l_cut` for each item. `l_cut`, `method`, `device` and `dtype` are those
        of `coupling_kernel`, and `iterations` and `pixel_sum` are those of `mask_spectrum`.
        The flags for reading files are here too: `input_type`, `other_key` and so on.

    Returns
    -------
    BatchReport
        The same on every rank. A bad item is listed there, and does not stop the rest.
    """
    ranks = Ranks(comm)
    node_index, shared_threads = ranks.place_on_node()

    def prepare() -> _Batch:
        count = shared_threads if threads is None else whole_number("threads", threads, minimum=1)
        batch = _Batch(make_items(items), Path(folder), lmax, kind, options, count, progress)
        batch.claim_device(node_index)
        return batch

    batch = ranks.in_step(prepare)
    ranks.in_step(batch.open_folder if ranks.rank == 0 else lambda: None)

    def on_each(step: Callable[[Item], Any], chosen: list[Item]) -> dict[str, Any]:
        mine = chosen[ranks.rank :: ranks.size]
        parts = ranks.together(lambda: {item.name: batch.attempt(step, item) for item in mine})
        return {name: outcome for part in parts for name, outcome in part.items()}

    surveyed = on_each(batch.survey, batch.items)
    pending = [item for item in batch.items if isinstance(surveyed[item.name], _Pending)]
    # Dealt out largest first, so that every rank gets its share of the masks.
    pending.sort(key=lambda item: -surveyed[item.name].size)
    outcomes = surveyed | on_each(lambda item: batch.compute(item, surveyed[item.name]), pending)
    in_order = [(item.name, outcomes[item.name]) for item in batch.items]
    return BatchReport(
        computed=[name for name, outcome in in_order if outcome == "computed"],
        skipped=[name for name, outcome in in_order if outcome == "skipped"],
        failed={name: outcome.cause for name, outcome in in_order if isinstance(outcome, _Failure)},
    )


class _Pending(NamedTuple):
    fingerprint: str
    size: int


class _Failure(NamedTuple):
    cause: str


class _Batch:
    def __init__(
        self, items: list[Item], folder: Path, lmax: int, kind: KindLike,
        options: dict[str, Any], threads: int, progress: bool,
    ) -> None:  # fmt: skip
        self.items, self._folder, self._threads, self._progress = items, folder, threads, progress
        fields = [field.name for field in dataclasses.fields(Recipe)[2:]]
        known_options("run_batch", options, *fields, *OPTION_NAMES)
        self._reading = checked_options(options)
        self._recipe = Recipe(lmax, kind, **{k: v for k, v in options.items() if k in fields})
        self._known_files: dict[Path, str] = {}
        outputs = {self._output(item).resolve() for item in items}
        for given in (each for item in items for each in item.inputs if isinstance(each, Path)):
            if given.resolve() in outputs:
                raise ValueError(
                    f"{given} is an input, and would be overwritten: use another folder"
                )

    def claim_device(self, node_index: int) -> None:
        if self._recipe.device == "cuda":
            from ..coupling._engine.cuda import select_gpu

            select_gpu(node_index)
            self._recipe.check_device()  # One error, not thousands.

    def open_folder(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        remove_leftovers(self._folder)
        marker = self._folder / _MARKER
        if not marker.exists():
            with replacing(marker) as stream:
                stream.write(json.dumps({"format": FORMAT_VERSION}).encode())
        try:
            version = json.loads(marker.read_bytes())["format"]
        except (ValueError, TypeError, KeyError):
            raise ValueError(f"{marker} is damaged: remove it, and run again") from None
        if version != FORMAT_VERSION:
            raise ValueError(
                f"{self._folder} has format {version}: upgrade threej-backend to use it"
            )

    def attempt(self, step: Callable[[Item], Any], item: Item) -> Any:
        with warnings.catch_warnings(record=True) as caught:
            try:
                outcome = step(item)
            except OSError as error:
                outcome = _Failure(
                    f"{error.filename or self._output(item)}: {error.strerror or error}"
                )
            except Exception as error:
                outcome = _Failure(str(error) or type(error).__name__)
        for warning in caught:
            warnings.warn(f"{item.name}: {warning.message}", warning.category, stacklevel=2)
        return outcome

    def survey(self, item: Item) -> str | _Pending:
        options = self._recipe.description() | self._reading
        # Options that are not set stay out, so that a later release can add more.
        options = {name: value for name, value in options.items() if value is not None}
        fingerprint = item.fingerprint(options, self._known_files)
        stored = read_metadata(self._output(item))
        is_finished = stored.get("fingerprint") == fingerprint
        if is_finished and (
            stored.get("version") != _GUESSING_VERSION or self._was_read_well(item)
        ):
            return "skipped"
        return _Pending(fingerprint, item.size())

    def compute(self, item: Item, pending: _Pending) -> str:
        check_not_read_only(self._output(item))
        result = self._recipe.compute(self._spectrum(item), self._threads)
        write_result(self._output(item), result, item.input_names, fingerprint=pending.fingerprint)
        if self._progress:
            sys.stderr.write(f"wrote {self._output(item)}\n")
        return "computed"

    def _spectrum(self, item: Item) -> Floats:
        sources = item.sources(options_of_pair(self._reading))
        for name, source in zip(item.input_names, sources, strict=True):
            if self._progress and source.summary:
                sys.stderr.write(f"read {name}: {source.summary}\n")
        return self._recipe.spectrum(sources, self._threads)

    def _was_read_well(self, item: Item) -> bool:
        with np.load(self._output(item)) as archive:
            stored, wl = archive["wl"], self._spectrum(item)
        return wl.shape == stored.shape and np.abs(wl - stored).max() <= 1e-11 * np.abs(wl).max()

    def _output(self, item: Item) -> Path:
        return self._folder / f"{item.name}.npz"
