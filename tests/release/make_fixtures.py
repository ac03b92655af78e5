"""Stores what a release writes, and what it accepts, for later releases to be held to.

Run it with that release on the path, in an empty folder named after its commit. Then run it there
again with each other version of pymaster, and the argument `namaster`.
"""

import argparse
import inspect
import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import healpy
import numpy as np
import pymaster as nmt

import threej_adapters
import threej_backend as tb
from threej_backend.cli.main import _COMMANDS, main

MODULES = [
    tb,
    threej_adapters,
    threej_adapters.ducc,
    threej_adapters.convolvecl,
    threej_adapters.namaster,
    threej_adapters.pspy,
    threej_adapters.pspy.so_mcm,
    threej_adapters.pspy.so_cov,
    threej_adapters.pspy.sph_tools,
]


def parameters(routine):
    found = inspect.signature(routine).parameters.values()
    return [f"{each.kind.name} {each.replace(annotation=each.empty)}" for each in found]


def interface():
    names = {}
    for module in MODULES:
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}:{name}"
            is_warning = inspect.isclass(value) and issubclass(value, Warning)
            names[path] = parameters(value) if callable(value) and not is_warning else None
            if callable(value) and value.__module__.startswith("threej_backend"):
                names[f"{value.__module__}:{name}"] = names[path]
            if inspect.isclass(value) and not is_warning:
                for member, what in vars(value).items():
                    if not member.startswith("_"):
                        is_method = inspect.isfunction(what)
                        names[f"{path}.{member}"] = parameters(what) if is_method else None
    usage = subprocess.check_output([sys.executable, "-m", "threej_adapters", "-h"], text=True)
    found = re.findall(r"^  (?:-h, )?(-[\w-]+)(?: \{(.*)\})?", usage, re.M)
    flags = {"threej_adapters": {flag: re.findall(r"\w+", choices) for flag, choices in found}}
    for name, command in _COMMANDS.items():
        parser = argparse.ArgumentParser()
        command.add_flags(parser)
        flags[name] = {
            flag: list(action.choices or [])
            for action in parser._actions
            for flag in action.option_strings
        }
    return {"names": names, "flags": flags}


def outputs(wl, mask):
    np.savetxt("wl.txt", wl)
    np.save("wl.npy", 2 * wl)
    healpy.write_map("mask.fits.gz", mask, dtype=np.float64)
    for name in ("matrix.npy", "matrix.npz", "matrix.fits"):
        main(f"matrix wl.txt --lmax 11 --kind TT EB --bins 2,6,12 -o {name}".split())
    items = "wl.txt\nmask.fits.gz\ndouble = wl.npy\npair = mask.fits.gz mask.fits.gz\n"
    Path("list.txt").write_text(items)
    tb.run_batch("list.txt", "batch", 11, ["TT", "EE"])
    Path("batch/pair.npz").rename("pair.npz")
    Path("batch/double.npz").rename("double.npz")
    Path("batch/.double.npz.0123abcd.partial").write_bytes(Path("double.npz").read_bytes()[:200])


def objects(wl, mask):
    kind = tb.Kind(-2, 1, "odd", row_spins=(2, 0))
    Path("kind.pickle").write_bytes(pickle.dumps(kind))
    master = tb.Bandpowers(wl, [2, 6, 12], (2, 2), weighting="dl")
    Path("bandpowers.pickle").write_bytes(pickle.dumps(master))
    others = {
        "noise": tb.Noise(t=mask, p=2.0),
        "rings": tb.Rings.healpix(4),
        "factors": tb.Factorisation(master.matrix),
        "report": tb.BatchReport(["a"], ["b"], {"c": "why"}),
        "routines": threej_adapters.pspy.mcm_compute,
        "warnings": [tb.MaskWarning("a"), threej_adapters.SeamWarning("b")],
        "fault": threej_adapters.HostFaultWarning("c"),
    }
    Path("others.pickle").write_bytes(pickle.dumps(others))


def workspaces(host, mask):
    """Of each sort, by name. `host` is pymaster or our adapter."""
    scalar, spin = (nmt.NmtField(mask, None, spin=spin) for spin in (0, 2))
    bins = nmt.NmtBin.from_edges([2, 6], [6, 12])
    made = {
        "workspace": host.NmtWorkspace(scalar, spin, bins),
        "toeplitz": host.NmtWorkspace(scalar, spin, bins, l_toeplitz=8, l_exact=4, dl_band=2),
        "edited": host.NmtWorkspace(scalar, spin, bins),
        "covariance": host.NmtCovarianceWorkspace(scalar, spin),
    }
    made["edited"].update_coupling_matrix(made["edited"].get_coupling_matrix() + 0.01)
    return made


def namaster(mask):
    folder = Path(f"pymaster{nmt.__version__[0]}")
    folder.mkdir()
    for name, made in workspaces(threej_adapters.namaster, mask).items():
        made.write_to(str(folder / f"{name}.fits.gz"))
        if name != "edited":
            made.write_to(str(folder / f"{name}-compact.fits.gz"), compact=True)
        if name != "covariance":  # So that what it keeps between calls is stored too.
            made.decouple_cell(made.couple_cell(np.ones((2, 12))))
        if name != "covariance" or folder.name != "pymaster2":  # The release could not.
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(made))


if __name__ == "__main__":
    x, _, z = healpy.pix2vec(4, np.arange(192))
    given = 1 / (1.0 + np.arange(23)) ** 2, np.clip(0.7 + z + 0.3 * x, 0, 1)
    namaster(given[1])
    if sys.argv[1:] != ["namaster"]:
        outputs(*given)
        objects(*given)
        Path("interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
