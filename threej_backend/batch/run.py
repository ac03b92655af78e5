"""Computes the items of a batch that a folder does not hold yet."""

import functools
import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._support.checks import one_of, whole_number
from ..files.atomic import find_leftovers, replacing
from ..files.outputs import FORMAT_VERSION, read_metadata, write_result
from ..files.source import INPUT_TYPES, ORDERS, ReadOptions
from ..files.table import MISSING
from ..kinds import KindLike
from .items import Item, make_items
from .ranks import Ranks
from .recipe import Recipe

_MARKER = "threej-batch.json"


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
    comm: Any = None,
    threads: int | None = None,
    progress: bool = False,
    **options: Any,
) -> BatchReport:
    """Write ``folder/NAME.npz`` for each item, skipping those already made from the same input.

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
        of `coupling_kernel`, and `iterations` is that of `mask_spectrum`. `input_type`, `order`,
        `key`, `column` and `missing` are the command line's flags for reading files.

    Returns
    -------
    The same `BatchReport` on every rank. A bad item is listed there, and does not stop the rest.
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
        reading = {
            name: options[name] for name in ReadOptions._fields if options.get(name) is not None
        }
        for name, choices in (("input_type", INPUT_TYPES), ("order", ORDERS), ("missing", MISSING)):
            one_of(name, reading.get(name, choices[0]), choices)
        self._reading = ReadOptions(**{name: str(value) for name, value in reading.items()})
        rest = {name: value for name, value in options.items() if name not in ReadOptions._fields}
        self._recipe = Recipe(lmax, kind, **rest)
        self._known_files: dict[Path, str] = {}
        outputs = {self._output(item).resolve() for item in items}
        for given in (each for item in items for each in item.inputs if isinstance(each, Path)):
            if given.resolve() in outputs:
                raise ValueError(
                    f"{given} is an input, and would be overwritten: use another folder"
                )

    def claim_device(self, node_index: int) -> None:
        if self._recipe.device == "cuda":
            from .._engine.cuda import select_gpu

            select_gpu(node_index)
            self._recipe.check_device()  # One error, not thousands.

    def open_folder(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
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
        options = self._recipe.description() | self._reading._asdict()
        # Options that are not set stay out, so that a later release can add more.
        options = {name: value for name, value in options.items() if value is not None}
        fingerprint = item.fingerprint(options, self._known_files)
        if read_metadata(self._output(item)).get("fingerprint") == fingerprint:
            return "skipped"
        return _Pending(fingerprint, item.size())

    def compute(self, item: Item, pending: _Pending) -> str:
        for partial in self._leftovers.get(self._output(item).name, ()):
            partial.unlink(missing_ok=True)
        wl = self._recipe.spectrum(item.sources(self._reading), self._threads)
        result = self._recipe.compute(wl, self._threads)
        write_result(self._output(item), result, item.input_names, fingerprint=pending.fingerprint)
        if self._progress:
            sys.stderr.write(f"wrote {self._output(item)}\n")
        return "computed"

    @functools.cached_property
    def _leftovers(self) -> dict[str, list[Path]]:
        return find_leftovers(self._folder)  # Once: the folder may hold thousands of files.

    def _output(self, item: Item) -> Path:
        return self._folder / f"{item.name}.npz"
