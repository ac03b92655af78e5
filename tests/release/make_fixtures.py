"""Stores what a release writes, and what it accepts, for later releases to be held to.

Run it with that release on the path, in an empty folder named after its commit.
"""

import argparse
import inspect
import json
import pickle
from pathlib import Path

import healpy
import numpy as np
import pymaster as nmt

import threej_adapters
import threej_backend as tb
from threej_backend.cli import batch, matrix
from threej_backend.cli.main import main

MODULES = [
    tb,
    threej_adapters,
    threej_adapters.ducc,
    threej_adapters.convolvecl,
    threej_adapters.namaster,
    threej_adapters.pspy,
    threej_adapters.pspy.so_mcm,
    threej_adapters.pspy.so_cov,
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
    flags = {}
    for command in (matrix, batch):
        parser = argparse.ArgumentParser()
        command.add_flags(parser)
        flags[command.__name__.rpartition(".")[2]] = {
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
    fields = [nmt.NmtField(mask, None, spin=spin) for spin in (0, 2)]
    adapter = threej_adapters.namaster
    workspace = adapter.NmtWorkspace(*fields, nmt.NmtBin.from_edges([2, 6], [6, 12]))
    workspace.write_to("workspace.fits.gz")
    Path("workspace.pickle").write_bytes(pickle.dumps(workspace))
    adapter.NmtCovarianceWorkspace(*fields).write_to("covariance.fits.gz")


if __name__ == "__main__":
    x, _, z = healpy.pix2vec(4, np.arange(192))
    given = 1 / (1.0 + np.arange(23)) ** 2, np.clip(0.7 + z + 0.3 * x, 0, 1)
    outputs(*given)
    objects(*given)
    Path("interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
