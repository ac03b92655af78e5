"""Time and error against lmax beside the peers, and time against l_cut. Writes JSON."""

import argparse
import functools
from pathlib import Path
from typing import Any

import numpy as np

import threej_backend

from .measure import RESULTS, best_time, save, warm_time
from .peers import KINDS, OURS, PEERS, Route
from .reference import element
from .spectra import power_law

LMAX = (200, 500, 1000, 1500, 2000, 3000, 4000, 5000, 6000, 8000, 10_000)
CUTS = (16, 32, 64, 128, 256, 512)
_SAMPLES = 40


@functools.cache
def sample(lmax: int, kind: str) -> list[tuple[int, int, float, float]]:
    """Seeded elements, half of them near the diagonal, each with its truth and its Σ|term|."""
    rng = np.random.default_rng(lmax)
    pairs = rng.integers(2, lmax + 1, (_SAMPLES, 2))
    pairs[::2, 1] = np.minimum(pairs[::2, 0] + rng.integers(8, size=_SAMPLES // 2), lmax)
    return [(a, b, *element(power_law(lmax), a, b, kind)) for a, b in pairs.tolist()]


def curve(route: Route, kind: str, sizes: list[int], limit: float) -> list[dict[str, float]]:
    """Stop before a call that should take more than `limit` seconds, were time to grow as lmax³."""
    route(power_law(300), 300, kind)  # Imports and compilation are not timed.
    points: list[dict[str, float]] = []
    for lmax in sizes:
        if points and points[-1]["seconds"] * (lmax / points[-1]["lmax"]) ** 3 > limit:
            break
        points.append({"lmax": lmax, **_measure(route, lmax, kind)})
    return points


def _measure(route: Route, lmax: int, kind: str) -> dict[str, float]:
    wl, latest = power_law(lmax), []

    def call() -> None:
        latest.append(route(wl, lmax, kind))

    seconds = best_time(call, budget=0.5, between=latest.clear)
    kernel = latest[0]()
    worst = max(abs(kernel[a, b] - truth) / scale for a, b, truth, scale in sample(lmax, kind))
    return {"seconds": seconds, "error": worst}


def cut_sweep(sizes: list[int]) -> list[dict[str, Any]]:
    def seconds(function: Any, lmax: int, kind: str, l_cut: int, method: str) -> float:
        call = functools.partial(function, power_law(lmax), lmax, kind, l_cut=l_cut, method=method)
        return warm_time(call, budget=0.7)

    return [
        {
            "kind": kind, "lmax": lmax, "l_cut": l_cut,
            "dense": seconds(threej_backend.coupling_kernel, lmax, kind, l_cut, "auto"),
            "banded": seconds(threej_backend.banded_kernel, lmax, kind, l_cut, "auto"),
            "banded, direct": seconds(threej_backend.banded_kernel, lmax, kind, l_cut, "direct"),
        }
        for kind in ("TT", "EE") for lmax in sizes for l_cut in CUTS
    ]  # fmt: skip


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lmax", type=int, default=LMAX[-1], help="the largest to run")
    parser.add_argument("--limit", type=float, default=20, help="seconds for one TT or EE call")
    parser.add_argument("-o", "--output", type=Path, default=RESULTS / "scaling.json")
    options = parser.parse_args(arguments)
    sizes = [lmax for lmax in LMAX if lmax <= options.lmax]
    curves: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}
    for kind in KINDS:
        limit = options.limit if kind in ("TT", "EE") else options.limit / 10
        for name, route in (OURS | PEERS).items():
            curves[kind][name] = points = curve(route, kind, sizes, limit)
            print(
                kind,
                name,
                *(f"{p['lmax']}: {p['seconds']:.3g} s" for p in points),
                sep=" | ",
                flush=True,
            )
    cuts = cut_sweep([lmax for lmax in (1500, 5000) if lmax <= options.lmax])
    save(options.output, {"curves": curves, "cuts": cuts})


if __name__ == "__main__":
    main()
