import inspect
import warnings

import pytest

import threej_adapters
from tests.support import need, run_python
from threej_adapters import SeamWarning, patching, settings
from threej_adapters.pspy import cov_compute, mcm_compute

pspy = need("pspy")
STOCK = pspy.so_mcm.mcm_fortran
HOSTS_ARE_OURS = """
import pspy, pymaster, ducc0, convolvecl
from pspy._mcm_fortran import mcm_compute
patched = (mcm_compute, pspy.so_cov.cov_fortran, pymaster.NmtWorkspace, convolvecl.mixmat,
           ducc0.misc.experimental.coupling_matrix_rect)
assert all(each.__module__.startswith("threej_adapters") for each in patched)
"""


@pytest.fixture
def every_host():
    for package in patching.HOSTS.values():
        need(package)


def test_on_twice_and_off():
    function = pspy.so_mcm.mcm_and_bbl_spin0
    with warnings.catch_warnings():
        warnings.simplefilter("error", SeamWarning)
        threej_adapters.install()
        threej_adapters.install("pspy")
    assert pspy.so_mcm.mcm_fortran is pspy.so_cov.mcm_fortran is mcm_compute
    assert pspy.so_cov.cov_fortran is cov_compute
    threej_adapters.uninstall()
    threej_adapters.uninstall()
    assert pspy.so_mcm.mcm_fortran is pspy._mcm_fortran.mcm_compute is STOCK
    assert pspy.so_mcm.mcm_and_bbl_spin0 is function


def test_a_block_puts_back_what_was_there():
    with pytest.raises(KeyError), threej_adapters.installed("pspy"):
        with threej_adapters.installed(exact=True):
            assert settings.exact
        assert pspy.so_mcm.mcm_fortran is mcm_compute
        assert not settings.exact
        raise KeyError
    assert pspy.so_mcm.mcm_fortran is STOCK


def test_defaults_are_the_hosts(every_host):
    def defaults(function):
        return [each.default for each in inspect.signature(function).parameters.values()]

    for host in ("pspy", "namaster", "convolvecl"):
        for seam in getattr(threej_adapters, host).seams():
            if inspect.isfunction(seam.replacement):
                theirs = defaults(getattr(patching._find_module(seam.module), seam.name))
                assert defaults(seam.replacement)[: len(theirs)] == theirs


@pytest.mark.parametrize("first", ["", "from threej_adapters.namaster import NmtWorkspace"])
def test_before_the_hosts_are_imported(first, every_host):
    start = "import sys, threej_adapters as a; a.install(); assert 'numpy' not in sys.modules\n"
    run_python("-W", "error::UserWarning:threej_adapters", "-c", start + first + HOSTS_ARE_OURS)


def test_uninstalling_before_the_import():
    code = """
        import sys, threej_adapters
        finders = list(sys.meta_path)
        with threej_adapters.installed():
            pass
        assert sys.meta_path == finders
        import pspy
        assert pspy.so_mcm.mcm_and_bbl_spin0.__module__ == "pspy.so_mcm"
    """
    run_python(code=code)


def test_a_name_imported_too_early_gets_a_warning():
    code = "from pspy._mcm_fortran import mcm_compute; import threej_adapters as a; a.install()"
    assert "mcm_compute was imported by name before install()" in run_python(code=code).stderr


@pytest.mark.parametrize("change", ["removed", "another argument"])
def test_a_seam_that_has_moved(change, monkeypatch):
    monkeypatch.setattr(patching, "_warned", set())
    if change == "removed":
        monkeypatch.delattr(pspy.so_cov, "cov_coupling_spin0")
    else:
        monkeypatch.setattr(pspy.so_cov, "cov_coupling_spin0", lambda win, lmin, lmax: None)
    with pytest.warns(SeamWarning, match="pspy is left alone") as caught:
        for _ in range(2):
            with threej_adapters.installed("pspy"):
                assert pspy.so_mcm.mcm_fortran is STOCK
    assert len(caught) == 1


def test_bad_requests(monkeypatch):
    with pytest.raises(ValueError, match="'camb' is unknown"):
        threej_adapters.install("camb")
    with pytest.raises(ValueError, match="device"):
        threej_adapters.install(device="tpu")
    monkeypatch.setitem(patching.HOSTS, "pspy", "no_such_host")
    with pytest.raises(ImportError, match="pip install no_such_host"):
        threej_adapters.install("pspy")


@pytest.mark.parametrize("target", [["job/script.py"], ["-m", "job.script"]])
def test_running_unchanged_code(target, tmp_path, every_host):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/sibling.py").touch()
    ending = "import sys, threej_adapters.settings as s\n"
    ending += "print(__name__, s.exact, sys.argv[1:])\nsys.exit(3)"
    sibling = "import sibling" if len(target) == 1 else "from . import sibling"
    (tmp_path / "job/script.py").write_text(sibling + HOSTS_ARE_OURS + ending)
    arguments = ["-m", "threej_adapters", "--exact", *target, "--help", "-m", "--", "x y"]
    result = run_python(*arguments, cwd=tmp_path, check=False)
    assert result.stdout == "__main__ True ['--help', '-m', '--', 'x y']\n", result.stderr
    assert result.returncode == 3


def test_a_script_that_is_not_there():
    assert "no file none.py" in run_python("-m", "threej_adapters", "none.py", check=False).stderr
