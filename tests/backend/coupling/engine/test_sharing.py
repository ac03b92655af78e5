"""With many threads, a strip is shared among them."""

import numpy as np
import pytest

import threej_backend as tb
from tests.support import assert_agrees, noisy_spectrum
from threej_backend._support.pool import run_tasks
from threej_backend.coupling._engine.cpu import backend, strips

KINDS = ["TT", "TE", "EB", tb.Kind(1, 2, "all"), tb.Kind(2, 2, purified=1)]
L = np.arange(3000)
SPECTRA = {
    "whole": noisy_spectrum(3000),
    "narrow, and signed": noisy_spectrum(700) * np.cos(L[:700]),
    "starting late": noisy_spectrum(3000) * (L > 611),
    "peaked": np.exp(-(((L - 900) / 40.0) ** 2)) + 1e-9,
}


@pytest.fixture(autouse=True)
def smallest_shares(monkeypatch):
    monkeypatch.setattr(backend, "_COST_PER_THREAD", 100_000)


@pytest.mark.parametrize("name", SPECTRA)
def test_sharing_changes_no_bit(name, monkeypatch):
    rows = tb.bin_weights(range(3, 700, 47), 700)
    cols = np.random.default_rng(0).normal(size=(3, 1700))
    panels, march = [], strips.StripFiller._march
    monkeypatch.setattr(
        strips.StripFiller, "_march", lambda *a, **k: panels.append(a[4]) or march(*a, **k)
    )
    alone, shared = (
        [
            tb.binned_kernel(SPECTRA[name], (700, 1699), KINDS, threads=threads, **weights)
            for weights in ({}, {"rows": rows}, {"cols": cols}, {"rows": rows, "cols": cols})
        ]
        for threads in (1, 64)
    )
    assert any(first % 512 == 0 for first, _ in panels)
    assert all(map(np.array_equal, alone, shared))
    assert_agrees(shared[3], rows.toarray() @ alone[0] @ cols.T)


def test_a_product_with_no_table():
    kind, wl = tb.Kind(2, -1, "all", row_spins=(0, 3)), SPECTRA["whole"]
    alone, shared = (tb.coupling_kernel(wl, (150, 600), kind, threads=n) for n in (1, 64))
    assert np.array_equal(alone, shared)


@pytest.mark.parametrize("threads", [1, 2, 9])
def test_shares_finish_before_their_task_goes_on(threads):
    done, order = set(), []

    def share(key):
        yield
        done.add(key)

    def task(index):
        for round in range(3):
            keys = {(index, round, part) for part in range(index % 5)}
            yield [share(key) for key in keys]
            assert keys <= done
        return lambda: order.append(index)

    run_tasks(map(task, range(200)), threads)
    assert order == list(range(200))


def test_an_error_in_a_share_stops_every_thread():
    def share(divisor):
        yield 1 // divisor and None

    def task():
        yield [share(divisor) for divisor in range(-20, 20)]

    with pytest.raises(ZeroDivisionError):
        run_tasks([task(), task()], 4)
