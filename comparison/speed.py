"""Times us beside the peers and the hosts, one case at a time, and writes JSON."""

import argparse
from pathlib import Path

from . import (
    error_bar_cases,
    host_cases,
    kernel_cases,
    loop_cases,
    memory_cases,
    parallelism,
    pipeline_cases,
    script_cases,
    transform_cases,
)
from .measure import RESULTS, save

CASES = {
    "scripts": script_cases.scripts,
    "first-run": script_cases.first_run,
    "loops": loop_cases.loops,
    "apodising": loop_cases.apodising,
    "loop-memory": loop_cases.growth,
    "transforms": transform_cases.transforms,
    "large-mask": transform_cases.large_mask,
    "inverses": pipeline_cases.inverses,
    "maps": pipeline_cases.maps,
    "files": pipeline_cases.files,
    "imports": pipeline_cases.imports,
    "skies": error_bar_cases.skies,
    "from-files": error_bar_cases.from_files,
    "ducc0": kernel_cases.beside_ducc,
    "fortran": kernel_cases.beside_pspy,
    "others": kernel_cases.beside_others,
    "limits": kernel_cases.beside_ourselves,
    "memory": kernel_cases.memory,
    "start-up": kernel_cases.start_up,
    "mpi": kernel_cases.two_ranks,
    "pspy": host_cases.pspy,
    "namaster": host_cases.namaster,
    "repeated": host_cases.repeated_calls,
    "survey-sizes": memory_cases.survey_sizes,
    "parallelism": parallelism.figures,
}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("-o", "--output", type=Path, default=RESULTS, metavar="FOLDER")
    options = parser.parse_args(arguments)
    for case in options.only:
        figures = []
        for figure in CASES[case]():
            print(" | ".join([*figure.cells(), figure.verdict()]), flush=True)
            figures.append(figure._asdict())
        save(options.output / f"{case}.json", figures)


if __name__ == "__main__":
    main()
