"""Runs the manual's examples and the docstrings'."""

import doctest
import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import threej_adapters
import threej_backend
from comparison.sky import survey_mask
from tests.support import ROOT, blocks, need, run_python

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture
def user_files(tmp_path):
    """The files that the examples speak of."""
    healpy = need("healpy")
    for seed, name in enumerate(["mask.fits", "other.fits"]):
        healpy.write_map(tmp_path / name, survey_mask(64, seed), dtype=np.float64)
    noise = np.random.default_rng(0).normal(size=(10, 3, 12 * 64**2))
    healpy.write_map(tmp_path / "map.fits", noise[0], dtype=np.float64)
    for k, maps in enumerate(noise):
        healpy.write_alm(tmp_path / f"sky{k}.fits", healpy.map2alm(maps[0], 90, iter=0))
    np.savetxt(tmp_path / "beam.txt", healpy.gauss_beam(0.002, 400))
    np.savetxt(tmp_path / "wl.txt", healpy.anafast(survey_mask(64)))
    need("pspy").pspy_utils.create_binning_file(20, 50, file_name=str(tmp_path / "binning.dat"))
    (tmp_path / "pipeline.py").write_text("import pspy")
    (listing,) = blocks(ROOT / "docs/mpi.md", "text")
    (tmp_path / "list.txt").write_text(listing)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, user_files):
    for host in ("pymaster", "ducc0", "heracles", "mpi4py"):
        need(host)
    # The GPU's example is a size that the simulator would never finish.
    code = "\n".join(blocks(page, "python")).replace('device="cuda"', 'device="cpu"')
    run_python(
        "-W", "error::UserWarning:__main__", code=code, cwd=user_files, env={"UCX_TLS": "self,sm"}
    )


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands(page, user_files):
    need("mpi4py")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    commands = re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.M)
    assert commands
    if page.name == "tutorial.md":
        run_python(code=blocks(page, "python")[0], cwd=user_files)
    for command in commands:
        environment = os.environ | {"PATH": path, "UCX_TLS": "self,sm"}
        subprocess.run(
            command, shell=True, cwd=user_files, env=environment, check=True, timeout=300
        )


@pytest.mark.parametrize("name", ["with_pspy", "with_namaster", "library_alone"])
def test_example_scripts(name, tmp_path):
    """Each simulates a seeded sky, and must find its spectrum within the error bars."""
    for host in ("pspy", "pymaster"):
        need(host)
    script = ROOT / f"docs/examples/{name}.py"
    said = run_python("-W", "error::UserWarning:__main__", script, cwd=tmp_path).stdout
    assert 0.4 < float(re.findall(r"chi-squared per bin: ([\d.]+)", said)[0]) < 1.8
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000


def test_the_example_of_bb(tmp_path):
    need("healpy")
    script = ROOT / "docs/examples/bb_three_ways.py"
    said = run_python("-W", "error::UserWarning:__main__", script, cwd=tmp_path).stdout
    assert float(re.findall(r"good to ([\d.]+)%", said)[0]) < 7  # The sample variance has 14%.
    assert (tmp_path / "bb_three_ways.png").stat().st_size > 10_000


def test_docstring_examples():
    names = {
        getattr(threej_backend, name).__module__
        for name in threej_backend.__all__
        if name[0] != "_"
    }
    names |= {threej_adapters.install.__module__, threej_adapters.status.__module__}
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.attempted for result in results) > 10
    assert not any(result.failed for result in results)


def test_every_public_name_and_flag_is_in_the_manual():
    api, flags = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "command-line.md")
    )
    assert [name for name in threej_backend.__all__ if name not in api and name[0] != "_"] == []
    usage = "".join(
        run_python("-m", "threej_backend", command, "--help").stdout
        for command in ("matrix", "spectra", "covariance")
    )
    assert [flag for flag in re.findall(r"--[a-z][a-z-]+", usage) if flag not in flags] == []


def test_every_warning_is_explained():
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    names = [
        n for n in (*threej_backend.__all__, *threej_adapters.__all__) if n.endswith("Warning")
    ]
    assert len(names) > 5
    assert [name for name in names if f"| `{name}` |" not in page] == []


def test_the_version_is_cited_and_has_its_changes_listed():
    assert f"version: {threej_backend.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {threej_backend.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_objects_say_what_they_hold():
    master = threej_backend.Bandpowers([4 * np.pi], [2, 4, 6], (0, 2))
    assert repr(master) == "<Bandpowers of TE, TB: 2 bins from l = 2 to 5, condition number 1>"
    assert repr(threej_backend.Noise(p=np.ones(48))) == "Noise(p=<map of shape (48,)>)"
    factors = threej_backend.Factorisation(np.eye(3))
    assert repr(factors) == "<Factorisation of a 3 × 3 matrix, condition number 1>"


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
