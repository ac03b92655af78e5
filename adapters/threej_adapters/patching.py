"""Switches the adapters on and off."""

import contextlib
import functools
import importlib
import importlib.util
import sys
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from . import settings
from .import_hook import AfterImport
from .seams import Seam, SeamWarning, has_moved

#: Each adapter, and the package of its host.
HOSTS = {"pspy": "pspy", "namaster": "pymaster", "ducc": "ducc0", "convolvecl": "convolvecl"}
_ALIASES = {package: host for host, package in HOSTS.items()} | {"heracles": "convolvecl"}

#: For each host that is on, the (module, name, original) that were replaced.
_replaced: dict[str, list[tuple[ModuleType, str, Any]]] = {}
_warned: set[str] = set()
_hook = AfterImport()


def install(*hosts: str, exact: bool = False, device: str = "cpu") -> None:
    """Run the hosts on threej-backend, whether or not they have been imported yet.

    Parameters
    ----------
    hosts
        ``"pspy"``, ``"namaster"``, ``"ducc"`` or ``"convolvecl"``. By default, all that are found.
    exact
        Give the exact matrix where the host would not: ignore requests for the Toeplitz
        approximation, and correct NaMaster's matrix for anisotropic masks.
    device
        ``"cpu"`` or ``"cuda"``.

    Installing again is harmless, and the latest `exact` and `device` hold for every host.
    """
    names = [_host_name(host) for host in hosts]
    for host in names:
        if not _is_present(host):
            raise ImportError(f"{HOSTS[host]} is not installed: run `pip install {HOSTS[host]}`")
    if device != "cpu":
        import threej_backend

        threej_backend.coupling_kernel([0.0], 0, device=device)  # Fail now, not hours in.
    settings.exact, settings.device = bool(exact), device
    for host in names or filter(_is_present, HOSTS):
        _switch_on(host)


def uninstall(*hosts: str) -> None:
    """Give the hosts, by default all of them, their own code back."""
    for host in [_host_name(host) for host in hosts] or list(_replaced):
        _hook.cancel(HOSTS[host])
        for module, name, original in _replaced.pop(host, ()):
            setattr(module, name, original)
    if not _replaced:
        settings.exact, settings.device = False, "cpu"


@contextlib.contextmanager
def installed(*hosts: str, exact: bool = False, device: str = "cpu") -> Iterator[None]:
    """`install` for the length of a ``with`` block, and then put back what was there before."""
    before, earlier_settings = set(_replaced), (settings.exact, settings.device)
    try:
        install(*hosts, exact=exact, device=device)
        yield
    finally:
        for host in set(_replaced) - before:
            uninstall(host)
        for host in before:
            _switch_on(host)
        settings.exact, settings.device = earlier_settings


def _host_name(host: str) -> str:
    name = str(host).lower()
    if name not in HOSTS and name not in _ALIASES:
        raise ValueError(f"host {host!r} is unknown: use {', '.join(map(repr, HOSTS))}")
    return _ALIASES.get(name, name)


def _is_present(host: str) -> bool:
    return bool(sys.modules.get(HOSTS[host]) or importlib.util.find_spec(HOSTS[host]))


def _switch_on(host: str) -> None:
    if host not in _replaced:
        _replaced[host] = []
        if HOSTS[host] in sys.modules:
            _patch(host)
        else:
            _hook.wait_for(HOSTS[host], functools.partial(_patch, host))


def _patch(host: str) -> None:
    package = HOSTS[host]
    try:
        seams = importlib.import_module(f".{host}", __package__).seams()
        originals = [_checked_original(seam) for seam in seams]
    except (AttributeError, ImportError) as error:
        if host not in _warned:
            _warned.add(host)
            _warn(f"this version of {package} is left alone, and runs its own kernels: {error}")
        return
    modules = [
        module for name, module in sys.modules.copy().items() if name.split(".")[0] == package
    ]
    for seam, original in zip(seams, originals, strict=True):
        for module in {_find_module(seam.module), *filter(None, modules)}:
            for name in [name for name, value in vars(module).items() if value is original]:
                _replaced[host].append((module, name, original))
                setattr(module, name, seam.replacement)
        if getattr(sys.modules.get("__main__"), seam.name, None) is original:
            _warn(f"{seam.name} was imported by name before install(), so it is still {package}'s")


def _checked_original(seam: Seam) -> Any:
    original = getattr(_find_module(seam.module), seam.name)
    if has_moved(original, seam.replacement):
        raise AttributeError(f"the interface of {seam.module}.{seam.name} has changed")
    return original


def _find_module(path: str) -> ModuleType:
    package, *parts = path.split(".")
    return functools.reduce(getattr, parts, sys.modules[package])


def _warn(message: str) -> None:
    warnings.warn(f"threej_adapters: {message}", SeamWarning, stacklevel=5)
