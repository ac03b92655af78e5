"""The GPU beside the CPU. These run on hardware, and in a process of their own in the simulator."""

import numpy as np
import pytest
from numba import config, cuda
from scipy import sparse

import threej_adapters
import threej_backend as tb
from tests.support import AGREEMENT, CONTRACT, FLOAT32, assert_agrees, noisy_spectrum
from threej_adapters.ducc import coupling_matrix_rect
from threej_backend import Kind
from threej_backend.cli.main import main
from threej_backend.coupling._engine.cuda import launch, panels

SIMULATED = config.ENABLE_CUDASIM
# The simulator's size is enough for three marched strips of TT and two of spin 2.
LMAX = 45 if SIMULATED else 1500
KINDS = ["TT", "TE", "EE", "EB"]
WL = noisy_spectrum(2 * LMAX + 1)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    if SIMULATED:
        monkeypatch.setattr(launch, "BLOCK", 13)
        monkeypatch.setattr(launch, "MARCH_BLOCK", 5)


@pytest.fixture
def small_chunks(monkeypatch):
    """Panels of about lmax/4 rows, whose edges fall inside strips."""
    monkeypatch.setattr(launch, "chunk_bytes", lambda: 16 * (LMAX + 1) * (LMAX // 4))


def compare(function, *arguments, tolerance=AGREEMENT, **options):
    gpu, cpu = (function(*arguments, device=device, **options) for device in ("cuda", "cpu"))
    assert gpu.dtype == cpu.dtype
    for index in np.ndindex(cpu.shape[:-2]):
        assert_agrees(gpu[index], cpu[index], tolerance)


@pytest.mark.parametrize("method", ["direct", "recurrence"])
def test_every_element_keeps_the_contract(method):
    gpu = tb.coupling_kernel(WL, LMAX, KINDS, method=method, device="cuda")
    cpu = tb.coupling_kernel(WL, LMAX, KINDS, method="direct")
    scale = np.array([cpu[0], np.sqrt(cpu[0] * cpu[2]), cpu[2], cpu[3]])
    assert (np.abs(gpu - cpu) <= CONTRACT * scale).all()


@pytest.mark.parametrize("lmax", [(LMAX, LMAX // 2), (LMAX - 7, LMAX)])
def test_chunks_and_rectangles(lmax, small_chunks):
    compare(tb.coupling_matrix, WL, lmax, ["TT", "EB"], method="recurrence")


@pytest.mark.parametrize("method", ["direct", "recurrence"])
def test_a_batch_with_a_band_in_float32(method, small_chunks):
    options = {"l_cut": 5, "dtype": np.float32, "method": method, "tolerance": FLOAT32}
    compare(tb.coupling_kernel, [WL, 0 * WL, -WL[::-1]], LMAX, ["TE", "EE"], **options)


def test_other_spins_and_purification():
    kinds = [Kind(1, -2, "all"), Kind(0, 1), Kind(2, 2, purified=1), Kind(0, 2, "odd")]
    compare(tb.coupling_matrix, WL, LMAX, kinds, l_cut=7, method="recurrence")


@pytest.mark.parametrize("lmax", [0, 1, 2, 3])
def test_tiny(lmax):
    compare(tb.coupling_kernel, WL, lmax, KINDS)


def test_a_valley_stops_the_march(monkeypatch):
    heights, guard = [], panels.marchable_rows

    def watched(product, magnitudes, height):
        heights.append((guard(product, magnitudes, height), height))
        return heights[-1][0]

    monkeypatch.setattr(panels, "marchable_rows", watched)
    spike = np.arange(2 * LMAX) == 2 * LMAX // 3
    gpu = tb.coupling_kernel(spike, LMAX, "EE", method="recurrence", device="cuda")
    cpu = tb.coupling_kernel(spike, LMAX, "EE", method="direct")
    assert (np.abs(gpu - cpu) <= CONTRACT * cpu).all()
    assert any(safe < height for safe, height in heights)


def test_banded(small_chunks):
    kinds = ["TT", Kind(2, 2, "all"), Kind(0, 2, purified=1)]
    arguments = WL, (LMAX, LMAX - 2), kinds
    gpu = tb.banded_kernel(*arguments, l_cut=4, method="recurrence", device="cuda")
    for mine, theirs in zip(gpu, tb.banded_kernel(*arguments, l_cut=4), strict=True):
        assert_agrees(mine.toarray(), theirs.toarray())


@pytest.mark.parametrize("sides", ["rows", "cols", "both"])
def test_binned(sides, small_chunks):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(2, LMAX + 1)) if sides != "cols" else None
    cols = (
        sparse.csr_array(tb.bin_weights([2, 9, 30, LMAX - 3], LMAX - 1))
        if sides != "rows"
        else None
    )
    kinds = ["EE", Kind(2, 2, "all"), Kind(0, 2, purified=1)]
    options = {"rows": rows, "cols": cols, "l_cut": 9, "method": "recurrence"}
    compare(tb.binned_kernel, WL, (LMAX, LMAX - 1), kinds, **options)


def test_more_bins_than_fit_in_a_chunk(small_chunks):
    compare(tb.block_averaged_kernel, WL, LMAX, block=2 if SIMULATED else 1, l_cut=3)


@pytest.mark.parametrize("rows", [None, np.ones((2, LMAX + 1))])
def test_an_out_on_the_device_stays_there(rows, small_chunks):
    arguments, options = ([WL, 0 * WL], LMAX), {"rows": rows, "l_cut": 6}
    expected = tb.binned_kernel(*arguments, **options)
    out = cuda.to_device(np.full_like(expected, np.nan))
    assert tb.binned_kernel(*arguments, **options, device="cuda", out=out) is out
    assert_agrees(out.copy_to_host(), expected)
    with pytest.raises(ValueError, match="out has shape"):
        tb.coupling_kernel(WL, 3, device="cuda", out=out)


@pytest.mark.skipif(SIMULATED, reason="the simulator's arrays have no __cuda_array_interface__")
def test_another_librarys_array():
    owner = cuda.device_array((LMAX + 1, LMAX + 1))
    foreign = type("Foreign", (), {"__cuda_array_interface__": owner.__cuda_array_interface__})()
    assert tb.coupling_kernel(WL, LMAX, device="cuda", out=foreign) is foreign
    assert_agrees(owner.copy_to_host(), tb.coupling_kernel(WL, LMAX))


def test_a_kind_that_is_not_covered():
    out = np.ones((4, 4))
    with pytest.raises(NotImplementedError, match="use device='cpu'"):
        tb.coupling_kernel(WL, 3, Kind(3, 3), device="cuda", out=out)
    assert out.all()


def test_progress(small_chunks):
    fractions = []
    tb.coupling_kernel(WL, LMAX, l_cut=LMAX // 5, device="cuda", progress=fractions.append)
    assert len(fractions) > 1
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1


def test_the_command_line_and_the_adapters(tmp_path, monkeypatch):
    launches, launch_each = [], launch.for_each
    monkeypatch.setattr(launch, "for_each", lambda *a: launches.append(1) or launch_each(*a))
    np.save(tmp_path / "wl.npy", WL)
    paths = [str(tmp_path / name) for name in ("wl.npy", "out.npy")]
    assert main(["matrix", paths[0], "--lmax", "9", "-o", paths[1], "--device", "cuda"]) == 0
    assert_agrees(np.load(paths[1]), tb.coupling_matrix(WL, 9))
    assert len(launches) == 1
    with threej_adapters.installed(device="cuda"):
        res = coupling_matrix_rect(WL[None], [4], np.zeros((2, 10, 10)))
    assert_agrees(res, tb.coupling_kernel(WL, 9, ["EE", "EB"]))
    assert len(launches) == 2
