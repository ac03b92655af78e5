"""Workspace files: their spectra, the compact form, and damage."""

import gzip
import os
import time

import numpy as np
import pytest
import xxhash

import threej_adapters
from tests.adapters.namaster.fields import BINS, TOEPLITZ, VERSION_3, field, nmt, spectra
from tests.support import assert_agrees, need, run_python
from threej_adapters.namaster import (
    NmtCovarianceWorkspace,
    NmtWorkspace,
    coupling,
    gaussian_covariance,
)
from threej_adapters.namaster.files import covariance as covariance_file
from threej_adapters.namaster.files import fits as fits_file
from threej_adapters.namaster.files import workspace as workspace_file

fits = need("astropy.io.fits")
pytestmark = pytest.mark.filterwarnings("ignore::threej_adapters.HostFaultWarning")
OURS = {"workspace": NmtWorkspace, "covariance": NmtCovarianceWorkspace}
STOCK = {"workspace": nmt.NmtWorkspace, "covariance": nmt.NmtCovarianceWorkspace}
FAILURES = {"workspace": RuntimeError, "covariance": OSError if VERSION_3 else RuntimeError}
both_sorts = pytest.mark.parametrize("sort", OURS)


def make(cls, one=None, **options):
    bins = [BINS] * issubclass(cls, nmt.NmtWorkspace)
    return cls.from_fields(one or field(2, beam=True), field(2, 1), *bins, **options)


def result(workspace):
    if isinstance(workspace, nmt.NmtWorkspace):
        return workspace.decouple_cell(workspace.couple_cell(spectra(4)))
    estimator = make(NmtWorkspace)
    sums = gaussian_covariance if type(workspace) in OURS.values() else nmt.gaussian_covariance
    return sums(workspace, 2, 2, 2, 2, *(spectra(4, seed) for seed in range(4)), estimator)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "w.fits"


@pytest.fixture
def kernels_are_not_read(monkeypatch):
    monkeypatch.delattr(workspace_file, "compress")
    monkeypatch.delattr(covariance_file, "_read_image")


@both_sorts
@pytest.mark.parametrize("options", [{}, TOEPLITZ], ids=str)
@pytest.mark.parametrize("compact", [False, True])
def test_only_the_spectra_are_read(sort, options, compact, path, kernels_are_not_read):
    made = make(OURS[sort], **options)
    made.write_to(str(path), compact=compact)
    again = OURS[sort].from_file(str(path))
    assert_agrees(result(again), result(made))
    again.write_to(str(path), compact=not compact)
    assert_agrees(result(OURS[sort].from_file(str(path))), result(made))


@pytest.mark.parametrize(
    ("one", "options"),
    [({"purify_b": True}, {}), ({"anisotropic": True}, {}), ({}, {"normalization": "FKP"})],
    ids=str,
)
def test_compact_files_of_every_coupling(one, options, path):
    made = make(NmtWorkspace, field(2, **one), **options)
    with threej_adapters.installed("namaster", compact_files=True):
        made.write_to(str(path))
    assert path.stat().st_size < 50_000
    assert_agrees(result(NmtWorkspace.from_file(str(path))), result(made))
    binned = NmtWorkspace.from_file(str(path), read_unbinned_MCM=False)
    assert_agrees(binned.decouple_cell(spectra(4)), made.decouple_cell(spectra(4)))


@both_sorts
def test_stock_fails_on_a_compact_file(sort, path):
    make(OURS[sort]).write_to(str(path), compact=True)
    # In a child, since stock can leak the whole address space before it fails.
    code = f"""
        import pymaster as nmt, pytest
        if {sort == "workspace"}:
            with pytest.raises(RuntimeError):
                nmt.NmtWorkspace.from_file({str(path)!r}, read_unbinned_MCM=False)
        with pytest.raises((RuntimeError, OSError)):
            nmt.{STOCK[sort].__name__}.from_file({str(path)!r})
    """
    run_python(code=code)
    other = next(name for name in OURS if name != sort)
    with pytest.raises(FAILURES[other], match="another kind"):
        OURS[other].from_file(str(path))


@both_sorts
def test_a_later_format(sort, path):
    made = make(OURS[sort])
    made.write_to(str(path))
    fits.setval(path, "TJFORMAT", value=2, extname="THREEJ_SPECTRA")
    assert_agrees(result(OURS[sort].from_file(str(path))), result(made))
    made.write_to(str(path), compact=True)
    fits.setval(path, "TJFORMAT", value=2)
    with pytest.raises(FAILURES[sort], match="upgrade"):
        OURS[sort].from_file(str(path))


def nudge(hdu):
    hdu.data[21, 22] += 1e-3 * np.abs(hdu.data).max()


def swap(hdu):
    hdu.data[[17, 18]] = hdu.data[[18, 17]]


EDITS = {
    "one element": nudge,
    "two rows swapped": swap,
    "two signs": lambda hdu: np.negative(hdu.data[20, 20:22], out=hdu.data[20, 20:22]),
    "all doubled": lambda hdu: np.multiply(hdu.data, 2, out=hdu.data),
    "float32": lambda hdu: setattr(hdu, "data", hdu.data.astype(np.float32)),
    "scaled": lambda hdu: (nudge(hdu), hdu.scale("float64", bscale=0.5)),
}


@both_sorts
@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("has_digests", [True, False], ids=["this version", "version 0.2"])
def test_any_edit_to_a_kernel_is_honoured(sort, edit, has_digests, path):
    make(OURS[sort]).write_to(str(path))
    before, times = result(OURS[sort].from_file(str(path))), path.stat()
    with fits.open(path, mode="update") as hdus:
        EDITS[edit](hdus[0 if sort == "workspace" else "XI22P_1221"])
        if not has_digests:
            hdus[-1].columns.del_col("XXH3_128")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    theirs = result(STOCK[sort].from_file(str(path)))
    assert np.abs(theirs - before).max() > 1e-10 * np.abs(before).max()
    assert_agrees(result(OURS[sort].from_file(str(path))), theirs, condition=20)


@both_sorts
def test_a_file_of_version_0_2_keeps_its_spectra(sort, path, kernels_are_not_read):
    made = make(OURS[sort])
    made.write_to(str(path))
    with fits.open(path, mode="update") as hdus:
        hdus.verify("exception")
        hdus[-1].columns.del_col("XXH3_128")
    assert_agrees(result(OURS[sort].from_file(str(path))), result(made))


@both_sorts
def test_the_weak_digest_is_neither_written_nor_trusted(sort, path):
    make(OURS[sort]).write_to(str(path))
    with fits.open(path, mode="update") as hdus:
        assert "DIGEST" not in hdus[-1].columns.names
        image = hdus[0 if sort == "workspace" else "XI22P_1221"]
        assert xxhash.xxh3_128_hexdigest(image.data.tobytes()) in hdus[-1].data["XXH3_128"]
        nudge(image)
        hdus[-1].data["XXH3_128"] = xxhash.xxh3_128_hexdigest(image.data.tobytes())
        hdus[-1].columns.change_name("XXH3_128", "DIGEST")
    theirs = result(STOCK[sort].from_file(str(path)))
    assert_agrees(result(OURS[sort].from_file(str(path))), theirs, condition=20)


def test_an_edit_that_leaves_the_files_times_alone(path, monkeypatch):
    """The times move only at the first write to a mapped page."""
    later = time.time_ns() + 10**10
    monkeypatch.setattr(time, "time_ns", lambda: later)
    make(NmtWorkspace).write_to(str(path))
    with fits.open(path) as hdus:
        start = hdus.fileinfo(0)["datLoc"]
    first = np.memmap(path, ">f8", "r+", start, (1,))
    first += 0
    NmtWorkspace.from_file(str(path))
    first += 1
    assert NmtWorkspace.from_file(str(path)).get_coupling_matrix()[0, 0] == first[0]


@both_sorts
def test_a_large_file(sort, path, monkeypatch, kernels_are_not_read):
    monkeypatch.setattr(coupling, "_CHUNK_BYTES", 9000)
    for module in fits_file, covariance_file:
        monkeypatch.setattr(module, "CHUNK_BYTES", 3000)
    made = make(OURS[sort])
    made.write_to(str(path))
    for cls in STOCK[sort], OURS[sort]:
        assert_agrees(result(cls.from_file(str(path))), result(made), condition=20)


@both_sorts
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_home_is_expanded_and_a_links_target_is_kept(sort, link, path, monkeypatch):
    monkeypatch.setenv("HOME", str(path.parent))
    shared = path.with_name("shared.fits")
    shared.write_text("a group's cache")
    shared.chmod(0o444 if link is os.symlink else 0o644)
    link(shared, path)
    made = make(OURS[sort])
    made.write_to(f"~/{path.name}")
    assert shared.read_text() == "a group's cache" and not path.is_symlink()
    assert_agrees(result(OURS[sort].from_file(f"~/{path.name}")), result(made))


def test_a_matrix_given_by_hand_has_no_compact_form(path):
    made = make(NmtWorkspace)
    made.update_coupling_matrix(made.get_coupling_matrix() + 1e-3)
    with pytest.raises(ValueError, match="no spectrum describes"):
        made.write_to(str(path), compact=True)
    with threej_adapters.installed("namaster", compact_files=True):
        made.write_to(str(path))
    assert_agrees(result(NmtWorkspace.from_file(str(path))), result(made))


@both_sorts
@pytest.mark.parametrize("writer", ["stock", "ours", "compact"])
def test_a_cut_file_raises_or_lacks_nothing(sort, writer, path):
    options = {"compact": True} if writer == "compact" else {}
    make((STOCK if writer == "stock" else OURS)[sort]).write_to(str(path), **options)
    whole, expected = path.read_bytes(), result(OURS[sort].from_file(str(path)))
    with fits.open(path) as hdus:
        places = [hdu.fileinfo()[key] for hdu in hdus for key in ("hdrLoc", "datLoc")]
    # Our extension is the last, and without it the file is the host's.
    harmless = places[-2] if writer == "ours" else None
    cuts = {at + step for at in places for step in (-1, 0, 1, 80)} | {len(whole) - 1}
    for cut in sorted(cuts - {-1, len(whole)}):
        path.write_bytes(whole[:cut])
        if cut == harmless:
            assert_agrees(result(OURS[sort].from_file(str(path))), expected)
        else:
            with pytest.raises(FAILURES[sort], match=path.name):
                OURS[sort].from_file(str(path))


@both_sorts
def test_a_name_finds_its_compressed_file(sort, path):
    made, packed = make(OURS[sort]), path.with_suffix(".fits.gz")
    made.write_to(str(packed))
    STOCK[sort].from_file(str(path))
    assert_agrees(result(OURS[sort].from_file(str(path))), result(made))
    whole = packed.read_bytes()
    for damaged in whole[: len(whole) // 2], gzip.compress(gzip.decompress(whole)[:9000]):
        packed.write_bytes(damaged)
        with pytest.raises(FAILURES[sort]):
            OURS[sort].from_file(str(path))


@both_sorts
@pytest.mark.parametrize("fault", ["missing", "empty", "text", "a map", "folder", "unwritable"])
def test_failures_have_the_hosts_type(sort, fault, path):
    if fault in ("empty", "text"):
        path.write_text("some words\n" * 500 * (fault == "text"))
    elif fault == "a map":
        fits.writeto(path, np.ones((3, 3)))
    elif fault == "folder":
        path.mkdir()
    # Before it fails on a map, stock allocates by sizes that it never read, and can leak terabytes.
    for cls in [OURS[sort]] if fault == "a map" else [STOCK[sort], OURS[sort]]:
        with pytest.raises(FAILURES[sort]):
            if fault == "unwritable":
                make(cls).write_to(str(path / "w.fits"))
            else:
                cls.from_file(str(path))
