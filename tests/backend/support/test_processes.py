"""Threads, forks, interrupts, caches and limits."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import threej_backend as tb
from tests.support import ROOT, need, noisy_spectrum, run_python
from threej_backend import coupling_kernel
from threej_backend._support import jit
from threej_backend._support.jit import kernel_sources
from threej_backend._support.optional import require
from threej_backend._support.resources import cgroup_headroom, default_threads, usable_cores
from threej_backend.cli.main import main

WL = noisy_spectrum(1500)
SMALL_CALL = (
    "import threej_backend as tb; print(tb.__file__, tb.coupling_kernel([1.0, 2.0], 9).sum())"
)


def kernel(factor):
    return coupling_kernel(factor * WL, 900, ["TT", "EB"], threads=2)


def test_several_python_threads():
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(kernel, [2.0**power for power in range(12)]))
    for power, result in enumerate(results):
        assert np.array_equal(result, 2**power * results[0])


def test_a_child_forked_after_a_call():
    expected = kernel(1.0)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        for result in pool.map_async(kernel, [1.0, 1.0]).get(timeout=120):
            assert np.array_equal(result, expected)


def transforms(scale):
    mask = scale * np.linspace(0, 1, 12 * 32**2) ** 2
    return [tb.map_to_alm(mask, 60, method=each, threads=2) for each in ("plain", "filter")]


def test_transforms_in_threads_and_then_in_a_forked_child():
    need("ducc0")
    with ThreadPoolExecutor(4) as pool:
        expected, *others = pool.map(transforms, [1.0] * 8)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        others += pool.map_async(transforms, [1.0, 1.0]).get(timeout=120)
    assert all(np.array_equal(each, expected) for each in others)


@pytest.mark.parametrize("method", ["filter", "plain"])
def test_a_transform_can_be_interrupted(method):
    """Left alone this call takes hours, so it cannot pass by finishing."""
    need("ducc0")

    def interrupt(fraction):
        raise KeyboardInterrupt

    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        tb.map_to_alm(np.ones(49152), 191, iterations=10**7, method=method, progress=interrupt)
    assert threading.active_count() == threads


def test_a_full_disk_under_the_cache(tmp_path):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (500, 500)); "
    result = run_python("-B", "-c", limit + SMALL_CALL, env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert float(result.stdout.split()[1]) == coupling_kernel([1.0, 2.0], 9).sum()
    assert result.stderr.count("compiling") == result.stderr.count("cannot be cached") == 1


def test_every_file_of_a_kernel_is_in_its_cache_name():
    sources = {path: path.read_text("utf-8") for path in (ROOT / "threej_backend").rglob("*.py")}
    with_kernels = {path for path in sources if "jit import" in sources[path]}
    below = (ROOT / "threej_backend").glob("_*/**/*.py")
    assert len(with_kernels) > 10 and {*with_kernels, *below} <= set(kernel_sources())


@pytest.mark.parametrize(
    "call",
    [
        "main('matrix wl.txt --lmax 1000000000 --bins 50 -o k.npy'.split())",
        "main('matrix wl.txt --lmax 1000000000 --bins 2,30 -o k.npy'.split())",
        "tb.Bandpowers([1.0], range(2, 6000, 2), (2, 2))",
        "tb.block_averaged_kernel([1.0], 10**6, block=5)",
    ],
)
def test_what_cannot_fit_a_ulimit_is_refused_before_any_work(call, tmp_path):
    code = f"""
        import resource, threej_backend as tb
        from threej_backend.cli.main import main
        resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
        {call}
    """
    assert "GB are available: " in run_python(code=code, cwd=tmp_path, check=False).stderr


def test_ctrl_c_stops_every_thread():
    """Left alone this call takes hours, so it cannot pass by finishing."""
    code = """
import threading, numpy as np, threej_backend as tb
tb.binned_kernel(np.ones(99), 50, "EE", rows=np.ones((1, 51)), method="direct")
def started(fraction):
    print("started", flush=True)
try:
    tb.binned_kernel(np.ones(400_001), 200_000, "EE", rows=np.ones((1, 200_001)),
                     method="direct", threads=3, progress=started)
except KeyboardInterrupt:
    print("threads:", threading.active_count())
"""
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    command = [sys.executable, "-c", code]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, preexec_fn=restore) as child:
        try:
            assert child.stdout.readline() == "started\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0].endswith("threads: 1\n")
        finally:
            child.kill()


def test_an_error_in_a_progress_function_comes_back():
    with pytest.raises(ZeroDivisionError):
        coupling_kernel(WL, 1500, threads=2, progress=lambda fraction: 1 / 0)


def test_ranks_share_a_cold_cache_and_then_compile_nothing(tmp_path):
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    with ThreadPoolExecutor(3) as pool:
        outputs = set(pool.map(lambda _: run_python(code=SMALL_CALL, env=env).stdout, range(3)))
    log = run_python(code=SMALL_CALL, env=env | {"NUMBA_DEBUG_CACHE": "1"}).stdout
    assert len(outputs) == 1
    assert log.endswith(outputs.pop())
    assert "data loaded" in log
    assert "data saved" not in log


def test_after_warm_nothing_is_compiled(tmp_path):
    need("ducc0")
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    code = """
        from tests.every_kernel import unreached
        from threej_backend.cli.main import main
        assert main(["warm"]) == 0 and not unreached(), unreached()
    """
    assert run_python(code=code, env=env, cwd=ROOT).stderr.count("compiling") == 1
    code = """
        import numpy as np, threej_backend as tb
        wl, kinds = 1 / np.arange(1, 900), ["TT", "TE", "EB", tb.Kind(1, -2, "all"), tb.Kind(5, 0)]
        tb.coupling_matrix(wl, (90, 400), kinds, out=np.empty((5, 401, 91), "f4").swapaxes(1, 2))
        tb.coupling_kernel(wl, 90, tb.Kind(2, 2, row_spins=(0, 1)), method="recurrence")
        tb.banded_kernel(wl, 700, kinds, l_cut=9)
        tb.block_averaged_kernel(wl, 700, "EE", block=5)
        tb.threej_m220(5, 6, np.arange(9))
        tb.Bandpowers(wl**3, [2, 20, 40], (2, 2), purify_b=True)
        mask = np.linspace(0, 1, 12 * 210**2, dtype="f4")
        tb.gaussian_covariance([mask] * 4, {"EE": wl}, 200, "BB", improved=True)
        tb.map_to_alm([mask, mask], 600, spin=1)
        mask = np.linspace(-1, 1, 3072).clip(0)
        masks = [tb.apodise(mask, 20, shape) for shape in ("C2", "Smooth")]
        fields = [tb.Field(np.sin(np.arange(9216)).reshape(3, -1), each) for each in masks]
        tb.power_spectra(*fields, bins=8, covariance=None)
    """
    assert "compiling" not in run_python(code=code, env=env).stderr


def test_warm_fails_if_nothing_can_be_cached(monkeypatch, capsys):
    monkeypatch.setattr(jit, "has_failed_to_cache", True)
    assert main(["warm"]) == 2
    assert "set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_an_install_with_nowhere_to_cache(tmp_path):
    """Files stand where the cache folders would go, which stops even root."""
    package = tmp_path / "threej_backend"
    shutil.copytree(ROOT / "threej_backend", package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(package.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()
    env = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.devnull) | {"NUMBA_CACHE_DIR": ""}
    path, total = run_python(code=SMALL_CALL, env=env, cwd=tmp_path).stdout.split()
    assert path.startswith(str(package))
    assert float(total) == coupling_kernel([1.0, 2.0], 9).sum()


def test_the_library_imports_no_host_and_nothing_optional():
    names = "pspy pymaster ducc0 convolvecl threej_adapters healpy astropy pixell matplotlib mpi4py"
    code = f"import sys, threej_backend.cli.main; print(set({names.split()}) & set(sys.modules))"
    assert run_python(code=code).stdout == "set()\n"


def test_a_missing_dependency_says_what_to_install():
    with pytest.raises(ImportError, match=r"A plot needs no_such_package.*\[plot\] extra"):
        require("no_such_package.figure", "A plot", "plot")


@pytest.mark.parametrize("name", ["OMP_NUM_THREADS", "NUMBA_NUM_THREADS"])
@pytest.mark.parametrize(
    ("value", "limit"), [("1", 1), ("1,4", 1), ("9999", None), ("", None), ("x", None)]
)
def test_default_threads(name, value, limit, monkeypatch):
    for each in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(each, raising=False)
    monkeypatch.setenv(name, value)
    assert default_threads() == (limit or len(usable_cores()))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="no CPU affinity here")
def test_default_threads_follow_the_affinity():
    code = """
        import os
        from threej_backend._support.resources import default_threads
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        print(default_threads())
    """
    assert run_python(code=code).stdout == "1\n"


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "1000",
                "job/memory.current": "700",
                "job/memory.stat": "inactive_file 100",
                "job/step/memory.max": "max",
            },
        ),
        (
            "3:cpu:/\n5:memory:/job",
            {"memory/job/memory.limit_in_bytes": "1000", "memory/job/memory.usage_in_bytes": "600"},
        ),
    ],
)
def test_cgroup_limits(membership, files, tmp_path):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cgroup_headroom(membership, tmp_path) == 400


@pytest.mark.parametrize(
    "change",
    [
        # A private method is gone, and then the private attribute that holds the cache.
        "cls = caching.Cache; load = cls._load_overload; del cls._load_overload\n"
        "cls.load_overload = lambda self, *args: args[1].refresh() or load(self, *args)",
        "kept, cls = {}, dispatcher.Dispatcher\n"
        "def get(self):\n"
        "    if 'threej' in sys._getframe(1).f_globals['__name__']: raise AttributeError\n"
        "    return kept[id(self)]\n"
        "cls._cache = property(get, lambda self, cache: kept.update({id(self): cache}))",
    ],
    ids=["method", "attribute"],
)
def test_a_numba_whose_private_cache_has_changed(change, tmp_path):
    code = f"import sys; from numba.core import caching, dispatcher\n{change}\n"
    code += "import threej_backend as tb; print(tb.threej_000(2, 2, 2) ** 2 * 35)\n"
    code += "from threej_backend.coupling._engine import request as s; s.prepare_spectrum([1.0])\n"
    code += "print(len(s._weigh.stats.cache_hits))"
    for hits in (0, 1):
        said = run_python(code=code, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stdout.split()
        assert list(map(float, said)) == [pytest.approx(2), hits]


def test_the_library_runs_with_the_jit_off(tmp_path):
    code = """
        import numba, threej_backend as tb
        assert abs(tb.threej_000(2, 2, 2) ** 2 - 2 / 35) < 1e-15 and numba.config.DISABLE_JIT
    """
    run_python(code=code, env={"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)})
