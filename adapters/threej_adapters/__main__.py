"""Runs unchanged code with the adapters on, in every Python that it starts too."""

import argparse
import importlib.util
import os
import runpy
import sys

from ._common import report
from ._patching import environment
from ._patching.switch import HOSTS, install, uninstall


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
        "--host", action="append", choices=HOSTS, default=[], help="adapt only this (repeatable)"
    )
    parser.add_argument("-m", dest="is_module", action="store_true", help="run a module")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="what to run, and its arguments")
    options = parser.parse_args()
    if not options.command:
        parser.error("give a script, or -m and a module")
    target = options.command[0]
    if not options.is_module and not os.path.exists(target):
        parser.error(f"there is no file {target}")
    if options.is_module and not importlib.util.find_spec(target.partition(".")[0]):
        parser.error(f"there is no module {target}")
    try:
        before = environment.stated() or environment.Options()  # The flags add to these.
        chosen = environment.Options(
            tuple(options.host) or before.hosts,
            options.exact or before.exact,
            options.device or before.device,
            options.compact_files or before.compact_files,
            options.report or before.report,
        )
        if chosen.report:
            report.print_at_exit()
        uninstall()
        install(
            *chosen.hosts,
            exact=chosen.exact,
            device=chosen.device,
            compact_files=chosen.compact_files,
        )
    except (ImportError, RuntimeError, ValueError) as error:
        parser.error(str(error))
    environment.export(chosen)

    sys.argv = options.command
    if options.is_module:
        runpy.run_module(target, run_name="__main__", alter_sys=True)
    else:
        # Python puts a script's own folder first, in place of the current one.
        replaced = 0 if getattr(sys.flags, "safe_path", False) else 1
        sys.path[:replaced] = [os.path.dirname(os.path.realpath(target))]
        runpy.run_path(target, run_name="__main__")


if __name__ == "__main__":
    main()
