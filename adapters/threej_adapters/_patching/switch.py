"""Switches the adapters on and off."""

import contextlib
import importlib.util
import sys
from collections.abc import Iterator

from .._common import notices, settings
from .import_hook import AfterImport
from .replacing import Replacements

#: Each adapter, and the package of its host.
HOSTS = {"pspy": "pspy", "namaster": "pymaster", "ducc": "ducc0", "convolvecl": "convolvecl"}
_ALIASES = {package: host for host, package in HOSTS.items()} | {"heracles": "convolvecl"}

_on: dict[str, Replacements] = {}
_hook = AfterImport()


def install(
    *hosts: str, exact: bool = False, device: str = "cpu", compact_files: bool = False
) -> None:
    """Run the hosts on threej-backend, whether or not they have been imported yet.

    Parameters
    ----------
    hosts
        ``"pspy"``, ``"namaster"``, ``"ducc"`` or ``"convolvecl"``. By default, all that are found.
    exact
        Give the true numbers where the host would not: ignore requests for the Toeplitz
        approximation, and correct NaMaster's anisotropic masks and odd covariance term.
    device
        ``"cpu"`` or ``"cuda"``.
    compact_files
        Write NaMaster's workspaces without their kernels. Only the adapter can read such a file.

    Installing again is harmless, and the latest options hold for every host.
    """
    names = [_host_name(host) for host in hosts]
    for host in names:
        if not _is_present(host):
            raise ImportError(f"{HOSTS[host]} is not installed: run `pip install {HOSTS[host]}`")
    if device != "cpu":
        import threej_backend

        threej_backend.coupling_kernel([0.0], 0, device=device)  # Fail now, not hours in.
    _choose(bool(exact), device, bool(compact_files))
    for host in names or filter(_is_present, HOSTS):
        # The other hosts import ducc0 for its transforms, so its presence says nothing.
        _switch_on(host, is_used=host != "ducc" or bool(names))


def uninstall(*hosts: str) -> None:
    """Give the hosts, by default all of them, their own code back."""
    for host in [_host_name(host) for host in hosts] or list(_on):
        _hook.cancel(HOSTS[host])
        if host in _on:
            _on.pop(host).undo()
    if not _on:
        _choose(False, "cpu", False)


@contextlib.contextmanager
def installed(
    *hosts: str, exact: bool = False, device: str = "cpu", compact_files: bool = False
) -> Iterator[None]:
    """`install` for the length of a ``with`` block, and then put back what was there before."""
    before, options = set(_on), (settings.exact, settings.device, settings.compact_files)
    try:
        install(*hosts, exact=exact, device=device, compact_files=compact_files)
        yield
    finally:
        for host in set(_on) - before:
            uninstall(host)
        for host in before:
            _switch_on(host, is_used=False)
        _choose(*options)


def _choose(exact: bool, device: str, compact_files: bool) -> None:
    settings.exact, settings.device, settings.compact_files = exact, device, compact_files
    notices.forget_faults()


def _host_name(host: str) -> str:
    name = str(host).lower()
    if name not in HOSTS and name not in _ALIASES:
        raise ValueError(f"host {host!r} is unknown: use {', '.join(map(repr, HOSTS))}")
    return _ALIASES.get(name, name)


def _is_present(host: str) -> bool:
    return bool(sys.modules.get(HOSTS[host]) or importlib.util.find_spec(HOSTS[host]))


def _switch_on(host: str, is_used: bool) -> None:
    if host not in _on:
        _on[host] = Replacements(host, HOSTS[host], is_used)
        if HOSTS[host] in sys.modules:
            _on[host].apply()
        else:
            _hook.wait_for(HOSTS[host], _on[host].apply)
