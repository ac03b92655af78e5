"""``threej-backend batch``: many matrices into a folder, alone or under MPI."""

import argparse
import sys
from pathlib import Path

from .._support.ranks import Ranks, launcher_communicator
from ..batch.run import run_batch
from ..files._source import checked_options
from . import options

HELP = "compute a list of spectra or mask pairs into a folder, alone or under MPI"


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("list", type=Path, help="a text file with lines of [NAME =] INPUT [OTHER]")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FOLDER")
    options.add_shared_flags(parser)


def run(flags: argparse.Namespace) -> int:
    comm = launcher_communicator()
    ranks = Ranks(comm)
    try:
        kinds, given = ranks.in_step(lambda: options.recipe_options(flags))
        given |= checked_options(vars(flags))
        given |= {"comm": comm, "threads": flags.threads, "progress": not flags.quiet}
        report = run_batch(flags.list, flags.output, flags.lmax, kinds, **given)
    except Exception:
        if ranks.rank == 0:
            raise
        return 2  # Every rank has the same error, and one saying it is enough.
    if ranks.rank == 0:
        for name, cause in report.failed.items():
            print(f"threej-backend: {name} failed: {cause}", file=sys.stderr, flush=True)
        if not flags.quiet:
            counts = zip(map(len, report), ("computed", "already done", "failed"), strict=True)
            print(f"{flags.output}:", ", ".join(f"{n} {what}" for n, what in counts), flush=True)
    ranks.in_step(lambda: None)  # A launcher may stop every rank as soon as one exits with 1.
    return 1 if report.failed else 0
