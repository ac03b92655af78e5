"""Runs the manual's examples and the docstrings'."""

import doctest
import importlib
import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import threej_adapters
import threej_backend
from tests.support import ROOT, need, run_python

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


TUTORIAL = ROOT / "docs/tutorial.md"


def examples(page):
    """One script, which runs a page's Python and its commands in the order that a reader would."""
    steps = []
    for kind, text in re.findall(r"```(python|console)\n(.*?)```", page.read_text("utf-8"), re.S):
        commands = re.findall(r"^\$ (.*)", text.replace("\\\n", ""), re.M)
        calls = [f"__import__('subprocess').check_call({each!r}, shell=True)" for each in commands]
        steps += [text] if kind == "python" else calls
    # The GPU's example is a size that the simulator would never finish.
    return "\n".join(steps).replace('device="cuda"', 'device="cpu"')


def paste(page, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {"PATH": path, "UCX_TLS": "self,sm"}
    run_python(
        "-W", "error::UserWarning:__main__", code=examples(page), cwd=folder, env=environment
    )


@pytest.fixture(scope="module")
def after_the_tutorial(tmp_path_factory):
    need("healpy")
    folder = tmp_path_factory.mktemp("tutorial")
    paste(TUTORIAL, folder)
    return folder


def test_the_tutorial_finds_its_own_theory(after_the_tutorial):
    result = threej_backend.Spectra.load(after_the_tutorial / "spectrum.npz")
    theory = threej_backend.read_theory(after_the_tutorial / "theory.txt")
    assert 0.4 < result.chi_squared(theory) / len(result.data_vector) < 1.8


@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p != TUTORIAL], ids=lambda p: p.name
)
def test_examples_need_only_the_tutorial(page, after_the_tutorial, tmp_path):
    for host in ("pymaster", "pspy", "ducc0", "heracles", "mpi4py"):
        need(host)
    paste(page, shutil.copytree(after_the_tutorial, tmp_path / "folder"))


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
