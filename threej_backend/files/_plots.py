"""Draws matrices and bandpowers."""

from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._support.arrays import Array
from .._support.atomic import check_writable, replacing
from .._support.foreign import Figure
from .._support.optional import require
from .outputs import Result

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
    figure = new_figure(len(kinds), for_screen=False)
    _entitle(figure, title)
    for axes, label, matrix in zip(list(figure.axes), kinds, result.matrices, strict=True):
        unit = "ℓ" if result.options["edges"] is None else "bin"
        axes.set(title=label, xlabel=f"{unit}′", ylabel=unit)
        figure.colorbar(_draw(axes, matrix), label="|Ξ|" if is_kernel else "|K|")
    save_figure(figure, path)


def draw_bandpowers(
    figure: Figure, ells: Array, series: dict[str, tuple[Array, Array | None, Array | None]],
    weighting: str, title: str,
) -> None:  # fmt: skip
    """Each series is bandpowers, their errors and what a theory expects."""
    _entitle(figure, title)
    for axes, (name, (values, errors, expected)) in zip(figure.axes, series.items(), strict=True):
        axes.errorbar(ells, values, errors, fmt="o", markersize=3, label="measured")
        if expected is not None:
            axes.plot(ells, expected, color="black", linewidth=1, label="theory")
            axes.legend()
        if name[0] == name[1] and 0 < 30 * values.min() < values.max():
            axes.set_yscale("log")
        else:
            axes.axhline(0, color="grey", linewidth=0.5)
        axes.set(
            title=name, xlabel="ℓ", ylabel="C$_ℓ$" if weighting == "cl" else "ℓ(ℓ+1) C$_ℓ$ / 2π"
        )


def new_figure(panels: int, for_screen: bool) -> Figure:
    across = 2 if panels == 4 else min(panels, 3)
    down = -(-panels // across)
    make = _matplotlib("pyplot").figure if for_screen else _matplotlib("figure").Figure
    figure = make(figsize=(5.2 * across, 4.4 * down), layout="constrained")
    for index in range(panels):
        figure.add_subplot(down, across, index + 1)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    check_plot(path)
    with replacing(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=130)


def _entitle(figure: Figure, title: str) -> None:
    figure.suptitle(title.encode(errors="replace").decode(), parse_math=False, usetex=False)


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
