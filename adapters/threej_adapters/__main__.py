"""Runs unchanged code with the adapters on, in every Python that it starts too."""

import argparse
import os
import re
import sys

from ._common import report
from ._patching import environment
from ._patching.switch import HOSTS, install


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m threej_adapters",
        usage="%(prog)s [options] (SCRIPT | -m MODULE) [ARGS ...]",
        description=__doc__,
        allow_abbrev=False,
    )
    parser.add_argument(
        "--exact",
        action="store_true",
        help="ignore Toeplitz requests, and correct the hosts' faults",
    )
    parser.add_argument(
        "--report", action="store_true", help="say at exit who ran each call, and for how long"
    )
    parser.add_argument(
        "--compact-files", action="store_true", help="write NaMaster's workspaces without kernels"
    )
    parser.add_argument("--device", choices=("cpu", "cuda"), help="default: cpu")
    parser.add_argument(
        "--host", action="append", choices=HOSTS, dest="hosts", help="adapt only this (repeatable)"
    )
    parser.add_argument("-m", dest="is_module", action="store_true", help="run a module")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="what to run, and its arguments")
    options = parser.parse_args()
    if not options.command:
        parser.error("give a script, or -m and a module")
    if sys.flags.no_site:
        parser.error("python -S would skip the file that switches the adapters on")
    try:
        flags = {name: getattr(options, name) for name in environment.Options._fields}
        before = environment.stated() or environment.Options()
        chosen = before._replace(**{name: value for name, value in flags.items() if value})
        install(*chosen.hosts, device=chosen.device)  # For its checks.
    except (ImportError, RuntimeError, ValueError) as error:
        parser.error(str(error))
    environment.export(chosen)
    report.leave_to_the_next_program()
    if sys.flags.utf8_mode and os.environ.get("LC_CTYPE") == "C.UTF-8":
        os.environ["LC_CTYPE"] = "C"  # Python changed it as it started, and will do so again.
    # Only a real Python is like Python in all that a script can observe.
    command = [sys.executable, *_pythons_flags(), *["-m"] * options.is_module, *options.command]
    os.execv(sys.executable, command)


def _pythons_flags() -> list[str]:
    """Those before ``-m threej_adapters``, which may be joined to it, as in ``-um``."""
    before = "\0".join(sys.orig_argv[1 : len(sys.orig_argv) - len(sys.argv) + 1])
    found = re.fullmatch(r"(.*)m\0?threej_adapters", before, re.DOTALL)
    return [flag for flag in found[1].split("\0") if flag != "-"] if found else []


if __name__ == "__main__":
    main()
