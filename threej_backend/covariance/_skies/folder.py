"""A folder of observed skies, from which a long run of `exact_covariance` resumes."""

import contextlib
import functools
import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._support.arrays import Array
from ..._support.atomic import remove_leftovers, replacing

#: The digest in format 1 is too weak to trust, so there the skies themselves are compared.
FORMAT = 2
_MARKER = "threej-skies.npz"


class Fingerprint(NamedTuple):
    #: Of the spectra, the noise and the seed.
    digest: str
    #: One sky for each bright multipole. With one drawn sky, they depend on all that is digested.
    witnesses: list[int]


class ObservedSkies:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)

    def open(self, fingerprint: Fingerprint, probe: Array) -> None:
        """`probe` is one observed sky, which shows whether the pipeline is still the same."""
        self._folder.mkdir(parents=True, exist_ok=True)
        remove_leftovers(self._folder)
        if not (marker := self._folder / _MARKER).exists():
            if any(self._folder.glob("sky-*.npy")):
                raise ValueError(f"{self._folder} has skies but no {_MARKER}: use another folder")
            with replacing(marker) as stream:
                np.savez(stream, format=FORMAT, fingerprint=fingerprint.digest, probe=probe)
        with np.load(marker) as archive:
            stored = dict(archive)
        if stored["format"] > FORMAT:
            raise ValueError(f"{self._folder} has a later format: upgrade threej-backend")
        is_alike = stored["format"] < FORMAT or stored["fingerprint"] == fingerprint.digest
        self._compare(stored["probe"], probe, is_alike)
        if stored["format"] < FORMAT:
            self._witnesses = stored["witnesses"] = fingerprint.witnesses
            # For the other ranks. A finished folder may be read-only.
            with contextlib.suppress(OSError), replacing(marker) as stream:
                np.savez(stream, **stored)

    def fetch(self, index: int, observe: Callable[[], Array]) -> Array:
        path = self._folder / f"sky-{index:06}.npy"
        try:
            alm = np.load(path)
        except (OSError, ValueError, EOFError):  # It is missing, or was cut short by a crash.
            alm = observe()
        else:
            if index in self._witnesses:
                self._compare(alm, observe())
            return alm
        with replacing(path, wait_for_disk=False) as stream:
            np.save(stream, alm)
        return alm

    @functools.cached_property
    def _witnesses(self) -> list[int]:
        with np.load(self._folder / _MARKER) as stored:
            return list(stored.get("witnesses", ()))

    def _compare(self, stored: Array, fresh: Array, is_alike: bool = True) -> None:
        if not (is_alike and stored.shape == fresh.shape and are_close(stored, fresh, 1e-6)):
            raise ValueError(
                f"{self._folder} holds skies of other spectra, noise, seed or pipeline: "
                "use another folder, or remove it"
            )


def are_close(alm: Array, expected: Array, tolerance: float) -> bool:
    """In each field. One that is far fainter than the rest may have their float32 rounding."""
    errors, sizes = (np.linalg.norm(each, axis=-1) for each in (alm - expected, expected))
    return bool((errors <= tolerance * (sizes + 1e-2 * sizes.max())).all())
