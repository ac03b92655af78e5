"""The project, installed outside its checkout."""

import os
import re
import shutil
import subprocess
import sys
import tarfile

import numpy as np
import pytest

from tests.support import ROOT, assert_agrees, blocks, run_python
from threej_backend import coupling_matrix


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_installs_and_runs(source, tmp_path):
    copy, site = tmp_path / "copy", tmp_path / "site"
    shutil.copytree(
        ROOT,
        copy,
        ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist"),
    )
    if source == "wheel":
        run_python("-m", "build", "--outdir", tmp_path, copy)  # By way of the source distribution.
        (requirement,) = tmp_path.glob("*.whl")
        with tarfile.open(*tmp_path.glob("*.tar.gz")) as archive:
            packed = {name.partition("/")[2] for name in archive.getnames()}
        needed = {str(path.relative_to(copy)) for path in copy.rglob("*") if path.is_file()}
        assert needed - packed <= {"demo.png"}
    else:
        for command in (
            "init -q",
            "add .",
            "-c user.name=test -c user.email=test@invalid commit -qm copy",
        ):
            subprocess.run(["git", *command.split()], cwd=copy, check=True)
        requirement = f"git+{copy.as_uri()}"
    run_python("-m", "pip", "install", "-q", "--no-deps", "--target", site, requirement)

    def files(folder):
        return {path.relative_to(folder) for path in folder.glob("threej_*/**/*.py")}

    assert files(site) == files(ROOT) | files(ROOT / "adapters")
    (tmp_path / "wl.txt").write_text("3\n1\n")
    command = [
        sys.executable,
        site / "bin/threej-backend",
        "matrix",
        "wl.txt",
        "--lmax",
        "9",
        "-o",
        "k.npy",
    ]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert_agrees(np.load(tmp_path / "k.npy"), coupling_matrix([3, 1], 9))
    assert list(site.rglob("*.nbi")), "the installed copy is the one that compiled"
    assert (site / "threej_adapters.pth").exists()

    tutorial = "\n".join(blocks(ROOT / "docs/tutorial.md", "python"))
    said = run_python(code=tutorial, cwd=tmp_path, env={"PYTHONPATH": str(site)}).stdout
    assert 0.4 < float(re.findall(r"chi-squared per bin: ([\d.]+)", said)[0]) < 1.8
    assert (tmp_path / "spectrum.png").stat().st_size > 10_000
