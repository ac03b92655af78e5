"""Rewrites the tables and plots of the docs from the JSON results."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .measure import RESULTS, Figure, duration
from .plots import draw_all

DOCS = Path(__file__).parent.parent / "docs"
_SECTIONS = {
    "scripts": ("scripts",),
    "hosts": ("pspy", "namaster"),
    "inverses": ("inverses",),
    "repeated": ("repeated",),
    "files": ("files",),
    "error-bars": ("skies", "from-files"),
    "transforms": ("transforms", "maps", "large-mask"),
    "kernels": ("ducc0", "fortran", "others"),
    "parallelism": ("parallelism",),
    "start-up": ("imports", "first-run", "start-up"),
    "limits": ("limits", "memory", "survey-sizes", "mpi"),
}


def tables(results: dict[str, Any]) -> dict[str, str]:
    curves, hardware = results["scaling"]["results"]["curves"], results["scaling"]["hardware"]
    versions = ", ".join(f"{name} {version}" for name, version in hardware["versions"].items())
    made = {
        "hardware": f"{hardware['threads']} threads of an {hardware['cpu']}, {hardware['system']}, "
        f"Python {hardware['python']}.\n{versions}.",
        "simulations": _table(
            ["Fields", "Spectra", "Worst bias, in standard errors", "Mean χ² per bin"],
            results["simulations"]["results"],
        ),
        "stability": _table(
            ["Spins", "Row spins", "Worst error", "Its spectrum"], results["stability"]["results"]
        ),
    }
    made["covariance-errors"] = _table(
        ["Method", "Use it when", "TT", "EE", "BB", "Time"], results["covariance-errors"]["results"]
    )
    sizes = (500, 1000)
    made["scaling"] = _table(
        ["Code", *(f"{kind} {lmax:,}" for kind in ("TT", "EE") for lmax in sizes)],
        (
            [
                name,
                *(_seconds_at(curves[kind][name], lmax) for kind in ("TT", "EE") for lmax in sizes),
            ]
            for name in curves["TT"]
        ),
    )
    for section, cases in _SECTIONS.items():
        figures = (Figure(**figure) for case in cases for figure in results[case]["results"])
        made[section] = _table(["Work", "Ours", "Beside", "Result"], map(Figure.cells, figures))
    return made


def _table(heading: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (heading, ["---"] * len(heading), *rows))


def _seconds_at(points: list[dict[str, float]], lmax: int) -> str:
    return duration(next((point["seconds"] for point in points if point["lmax"] == lmax), None))


def main() -> None:
    results = {path.stem: json.loads(path.read_text()) for path in RESULTS.glob("*.json")}
    draw_all(results["scaling"]["results"], DOCS / "figures")
    made = tables(results)
    for page in DOCS.glob("*.md"):
        text = page.read_text(encoding="utf-8")
        for name, table in made.items():
            text = re.sub(
                rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\g<1>{table}\n\g<2>", text, flags=re.S
            )
        page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
