"""Parses the command line, and turns every foreseen problem into one line."""

import argparse
import contextlib
import gc
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._support import jit
from .._support.version import __version__
from . import batch, covariance, info, matrix, spectra, warm
from .options import shield_negative_values

_COMMANDS: dict[str, Any] = {
    "spectra": spectra,
    "matrix": matrix,
    "batch": batch,
    "covariance": covariance,
    "warm": warm,
    "info": info,
}
#: The library's advice, in the command line's words.
_ADVICE = {
    "give its Field remove_dipole=True": "pass --remove-dipole",
    "pass a theory as fiducial=": "pass --fiducial, with a --theory",
    "the variance t: give one": "the variance of T: give --variance-t",
    "the variance p: give one": "the variance of Q and U: give --variance-p",
    "It must be C_l and not D_l, in the map's units": "Check --theory-is and --theory-scale: it "
    "must be in the map's units",
    "the Field has": "the map has",
    "beam=1": "--beam none or --other-beam none",
    "nest=True": "--order nested or --mask-order nested",
}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="threej-backend",
        description="Fast, exact bandpowers, coupling matrices and covariances.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        subparser = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_flags(subparser)
    flags = parser.parse_args(
        shield_negative_values(sys.argv[1:] if arguments is None else arguments)
    )
    with contextlib.suppress(AttributeError):  # A file's name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings(), jit.announcing(not getattr(flags, "quiet", False)):
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return _COMMANDS[flags.command].run(flags)
    except OSError as error:
        _say(
            "error", f"{error.filename or getattr(flags, 'output', '')}: {error.strerror or error}"
        )
    except (ValueError, TypeError, ImportError, MemoryError, RuntimeError) as error:
        _say("error", error)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    return 2


def command() -> NoReturn:
    # A scheduler's time limit then unwinds like Ctrl-C, and leaves no partial file.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    status = main()
    gc.freeze()  # Collecting numba's objects on the way out would take a fifth of a short run.
    sys.exit(status)


def _say(level: str, message: object) -> None:
    text = " ".join(str(message).split())
    for advice, flags in _ADVICE.items():
        text = text.replace(advice, flags)
    print(f"threej-backend: {level}: {text}", file=sys.stderr, flush=True)
