import os
import signal
from pathlib import Path

import numpy as np
import pytest

import threej_backend as tb
from tests.support import run_python
from threej_backend._support.atomic import replacing
from threej_backend.cli.main import main

MATRIX = ["matrix", "wl.npy", "--lmax", "9", "-o", "k.npy"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("wl.npy", [3.0, 1.0])


def test_a_live_partial_file_outlasts_another_batch():
    Path("out").mkdir()
    with replacing(Path("out/wl.npz")) as stream:
        stream.write(b"first")
        assert tb.run_batch(["wl.npy"], "out", 9).computed == ["wl"]
    assert Path("out/wl.npz").read_bytes() == b"first"


@pytest.mark.parametrize(("name", "left"), [("SIGKILL", 1), ("SIGTERM", 0)])
def test_what_a_killed_writer_leaves(name, left):
    code = f"""
        import os, signal, time, numpy
        numpy.save = lambda *_: os.kill(os.getpid(), signal.{name}) or time.sleep(60)
        import threej_backend.__main__
    """
    status = run_python(*MATRIX[:-1], "killed.npy", code=code, check=False).returncode
    assert status in (-signal.SIGKILL, 128 + signal.SIGTERM)
    assert len(list(Path().glob(".*.partial"))) == left
    assert main(MATRIX) == 0
    assert sorted(os.listdir()) == ["k.npy", "wl.npy"]


def test_a_read_only_output_is_kept(capsys):
    Path("out").mkdir()
    for path in map(Path, ["k.npy", "out/wl.npz"]):
        path.write_text("kept")
        path.chmod(0o444)
    assert main(MATRIX) == 2
    assert "k.npy is read-only" in capsys.readouterr().err
    assert "read-only" in tb.run_batch(["wl.npy"], "out", 9).failed["wl"]
    assert Path("k.npy").read_text() == Path("out/wl.npz").read_text() == "kept"
