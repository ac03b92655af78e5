"""Parses the command line, and turns every foreseen problem into one line."""

import argparse
import contextlib
import gc
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from ..version import __version__
from . import batch, info, matrix

_COMMANDS: dict[str, Any] = {"matrix": matrix, "batch": batch, "info": info}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="threej-backend", description="Fast, exact pseudo-Cl mode-coupling matrices."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, module in _COMMANDS.items():
        subparser = commands.add_parser(
            name, help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_flags(subparser)
    flags = parser.parse_args(arguments)
    with contextlib.suppress(AttributeError):  # A file's name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        with warnings.catch_warnings():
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
    status = main()
    gc.freeze()  # Collecting numba's objects on the way out would take a fifth of a short run.
    sys.exit(status)


def _say(level: str, message: object) -> None:
    print(f"threej-backend: {level}: {' '.join(str(message).split())}", file=sys.stderr, flush=True)
