"""The interface's guarantees, on dense results."""

import numpy as np
import pytest

from tests.support import assert_agrees, noisy_spectrum, run_python
from threej_backend import Kind, coupling_kernel, coupling_matrix

WL = noisy_spectrum(700)
KINDS = ["TT", "TE", "EE", "EB", Kind(1, 2, "all"), Kind(2, 0, row_spins=(1, 1))]


def test_shapes():
    assert coupling_kernel(WL, 5).shape == (6, 6)
    assert coupling_kernel(WL, (5, 2), ["TT"]).shape == (1, 6, 3)
    assert coupling_kernel(np.ones((2, 3, 9)), np.array([1, 4]), KINDS).shape == (2, 3, 6, 2, 5)


def test_the_kernel_is_symmetric_and_the_matrix_counts_modes():
    kernels = coupling_kernel(WL, 300, KINDS[:5])
    assert np.array_equal(kernels, kernels.swapaxes(1, 2))
    assert_agrees(coupling_matrix(WL, 300, KINDS[:5]), kernels * (2 * np.arange(301) + 1))


def test_aliases():
    aliased = coupling_kernel(WL, 40, ["tb", "BB", "BE", Kind(2, 0), "EE"])
    assert np.array_equal(aliased, coupling_kernel(WL, 40, ["TE", "EE", "EB", "TE", "EE"]))


@pytest.mark.parametrize("seed", range(30))
def test_any_rectangle_is_a_corner_of_the_square(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(0, [4, 70, 600][seed % 3], 2)
    wl = noisy_spectrum(rng.integers(1, 900), seed)
    ours = coupling_matrix(wl, (rows, columns), KINDS[: 4 + seed % 3], method="recurrence")
    square = coupling_matrix(wl, max(rows, columns), KINDS[: 4 + seed % 3], method="direct")
    for mine, whole in zip(ours, square, strict=True):
        assert_agrees(mine, whole[: rows + 1, : columns + 1])


@pytest.mark.parametrize("method", ["auto", "direct", "recurrence"])
def test_the_same_bits_for_any_threads_and_any_place_in_a_batch(method):
    alone = coupling_kernel(WL, 650, KINDS[:5], threads=1, method=method)
    batch = [WL[::-1], np.pad(WL[:9], (0, 691)), WL]
    for threads in (2, 3, 7):
        assert np.array_equal(
            coupling_kernel(batch, 650, KINDS[:5], threads=threads, method=method)[2], alone
        )
    assert np.array_equal(coupling_kernel(WL, 650, "EB", method=method), alone[3])


def test_l_cut_a_short_spectrum_and_trailing_zeros_are_alike():
    cut = coupling_kernel(WL, 400, KINDS, l_cut=30)
    assert np.array_equal(cut, coupling_kernel(WL[:31], 400, KINDS))
    assert np.array_equal(cut, coupling_kernel(np.pad(WL[:31], (0, 5000)), 400, KINDS))


@pytest.mark.parametrize(
    "convert",
    [
        list,
        np.int32,
        np.float32,
        lambda x: x.astype(">f8"),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: np.broadcast_to(x, x.shape),
    ],
)
def test_forms_of_input(convert):
    plain = np.arange(40.0, 0, -1)
    given = convert(plain.copy())
    assert np.array_equal(
        coupling_kernel(given, np.uint8(200), l_cut=np.int16(99)), coupling_kernel(plain, 200)
    )
    assert np.array_equal(given, plain)


@pytest.mark.parametrize("factor", [0.0, -1.0, 1e30, 1e-30, 1e-290, 1e290])
def test_scaled_spectra(factor):
    assert_agrees(
        coupling_kernel(factor * WL, 300, KINDS), factor * coupling_kernel(WL, 300, KINDS)
    )


def test_float32_is_storage_only():
    single = coupling_matrix(WL, 300, KINDS, dtype=np.float32)
    assert single.dtype == np.float32
    assert np.array_equal(single, coupling_matrix(WL, 300, KINDS).astype(np.float32))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("l_cut", [None, 20])
@pytest.mark.parametrize("layout", ["C", "F", "strided", "reversed", "memory map"])
def test_out_may_hold_garbage(layout, l_cut, dtype, tmp_path):
    arguments, shape = ([WL, 0 * WL], (150, 203), ["EB", "TT", Kind(0, 2, "odd")]), (2, 3, 151, 204)
    padded = np.full((2, 3, 155, 408), np.nan, dtype)
    out = {
        "C": lambda: np.full(shape, np.nan, dtype),
        "F": lambda: np.full(shape, np.nan, dtype, order="F"),
        "strided": lambda: padded[:, :, 2:-2, ::2],
        "reversed": lambda: padded[::-1, :, 152:1:-1, 9:213],
        "memory map": lambda: np.memmap(tmp_path / "out", dtype, "w+", shape=shape),
    }[layout]()
    out[...] = np.nan
    assert coupling_matrix(*arguments, l_cut=l_cut, out=out) is out
    assert np.array_equal(out, coupling_matrix(*arguments, l_cut=l_cut, dtype=dtype))
    assert np.isfinite(padded).sum() in (0, out.size)


def test_progress(capsys):
    fractions = []
    coupling_kernel(WL, 1500, progress=fractions.append)
    assert len(fractions) > 5
    assert fractions == sorted(fractions)
    assert fractions[-1] == 1
    assert capsys.readouterr().err == ""
    coupling_kernel(WL, 1500, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"wl": [1.0, np.nan]}, "wl holds NaN at index 1"),
        ({"wl": [np.inf]}, "wl holds inf"),
        ({"wl": [1j]}, "wl is complex"),
        ({"wl": []}, "wl is empty"),
        ({"wl": 1.0}, "wl must be an array"),
        ({"wl": ["a"]}, "wl must hold numbers"),
        ({"wl": [[1.0], [1.0, 2.0]]}, "wl is ragged"),
        ({"lmax": -1}, "lmax must be at least 0"),
        ({"lmax": 3.5}, "lmax must be a whole number"),
        ({"lmax": "3"}, "lmax must be an integer"),
        ({"lmax": (3, 3, 3)}, "lmax must be an integer or"),
        ({"lmax": 4}, r"out has shape \(4, 4\)"),
        ({"kind": "XX"}, "kind 'XX' is unknown"),
        ({"kind": []}, "kind is an empty"),
        ({"kind": 2}, "kind must be"),
        ({"l_cut": -1}, "l_cut"),
        ({"method": "fast"}, "method must be one of"),
        ({"device": "tpu"}, "device must be one of"),
        ({"threads": 0}, "threads"),
        ({"dtype": int}, "dtype must be"),
        ({"dtype": np.float32}, "dtype asks for float32"),
        ({"out": [[0.0]]}, "out must be a NumPy array"),
        ({"out": np.ones((4, 4), int)}, "out must be native"),
        ({"out": np.broadcast_to(1.0, (4, 4))}, "out is read-only"),
    ],
    ids=str,
)
def test_bad_arguments_leave_out_untouched(change, cause):
    out = np.ones((4, 4))
    with pytest.raises((ValueError, TypeError), match=cause):
        coupling_kernel(**{"wl": WL, "lmax": 3, "out": out} | change)
    assert (out == 1).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"parity": "both"}, "parity"),
        ({"spin1": 0.5}, "spin1"),
        ({"spin2": 501}, "spin2"),
        ({"purified": 2}, "purified"),
        ({"row_spins": 2}, "row_spins"),
    ],
)
def test_bad_kinds(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Kind(**{"spin1": 0, "spin2": 2} | arguments)


def test_an_output_that_cannot_fit():
    with pytest.raises(MemoryError, match=r"8,000\.02 GB.*float32.*binned or banded.*memory map"):
        coupling_kernel(WL, 1_000_000)


def test_indices_have_64_bits(tmp_path):
    """Rows 2³¹ elements apart, in a file that is almost all holes."""
    resource = pytest.importorskip("resource")
    if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
        pytest.skip("the file maps 24 GiB of address space, which `ulimit -v` counts in full")
    # In a child, since earlier tests of the hosts can use up this process's address space.
    code = """
        import numpy as np
        from threej_backend import coupling_kernel
        wl, out = 1 / np.arange(1.0, 99), np.memmap("out", "f4", "w+", shape=(3, 2**31 + 8))
        coupling_kernel(wl, (2, 40), out=out[:, :41])
        assert np.array_equal(out[:, :41], coupling_kernel(wl, (2, 40), dtype="f4"))
    """
    run_python(code=code, cwd=tmp_path)
