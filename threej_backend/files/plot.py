"""Draws a result's matrices."""

from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.optional import require
from .atomic import check_writable, replacing
from .result import Result

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_MOST_PIXELS = 1000
_DECADES = 10


def check_plot(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"{path}: a plot's name must end in one of {', '.join(_SUFFIXES)}")
    _matplotlib("figure")
    check_writable(path)


def write_plot(path: Path, result: Result, title: str) -> None:
    kinds, is_kernel = result.options["kinds"], result.options["quantity"] == "kernel"
    across = 2 if len(kinds) == 4 else min(len(kinds), 3)
    down = -(-len(kinds) // across)
    figure = _matplotlib("figure").Figure(figsize=(5.2 * across, 4.4 * down), layout="constrained")
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False, usetex=False)
    for index, (label, matrix) in enumerate(zip(kinds, result.matrices, strict=True), 1):
        axes = figure.add_subplot(down, across, index)
        unit = "ℓ" if result.options["edges"] is None else "bin"
        axes.set(title=label, xlabel=f"{unit}′", ylabel=unit)
        figure.colorbar(_draw(axes, matrix), label="|Ξ|" if is_kernel else "|K|")
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def _draw(axes: Any, matrix: Array) -> Any:
    step = 1 + len(matrix) // _MOST_PIXELS
    sizes = np.abs(matrix[::step, ::step], dtype=np.float64)
    largest = sizes.max() or 1.0
    smallest = max(sizes.min(where=sizes > 0, initial=largest / 10), largest / 10**_DECADES)
    norm = _matplotlib("colors").LogNorm(smallest, largest)
    edges = -0.5, len(matrix) - 0.5
    return axes.imshow(sizes, norm=norm, origin="lower", extent=(*edges, *edges))


def _matplotlib(module: str) -> ModuleType:
    return require(f"matplotlib.{module}", "A plot", "plot")
