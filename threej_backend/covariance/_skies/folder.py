"""A folder of observed skies, from which a long run of `exact_covariance` resumes."""

import os
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..._support.arrays import Array
from ..._support.atomic import remove_leftovers, replacing

FORMAT = 1
_MARKER = "threej-skies.npz"


class ObservedSkies:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder)

    def open(self, fingerprint: str, probe: Array) -> None:
        """`probe` is one observed sky, which shows whether the pipeline is still the same."""
        self._folder.mkdir(parents=True, exist_ok=True)
        remove_leftovers(self._folder)
        if not (marker := self._folder / _MARKER).exists():
            if any(self._folder.glob("sky-*.npy")):
                raise ValueError(f"{self._folder} has skies but no {_MARKER}: use another folder")
            with replacing(marker) as stream:
                np.savez(stream, format=FORMAT, fingerprint=fingerprint, probe=probe)
        with np.load(marker) as stored:
            if stored["format"] != FORMAT:
                raise ValueError(f"{self._folder} has a later format: upgrade threej-backend")
            is_same = stored["fingerprint"] == fingerprint and stored["probe"].shape == probe.shape
            if not (is_same and are_close(stored["probe"], probe, 1e-6)):
                raise ValueError(
                    f"{self._folder} holds skies of other spectra, noise, seed or pipeline: "
                    "use another folder, or remove it"
                )

    def fetch(self, index: int, observe: Callable[[], Array]) -> Array:
        path = self._folder / f"sky-{index:06}.npy"
        try:
            return np.load(path)
        except (OSError, ValueError, EOFError):  # It is missing, or was cut short by a crash.
            alm = observe()
        with replacing(path, wait_for_disk=False) as stream:
            np.save(stream, alm)
        return alm


def are_close(alm: Array, expected: Array, tolerance: float) -> bool:
    """In each field. One that is far fainter than the rest may have their float32 rounding."""
    errors, sizes = (np.linalg.norm(each, axis=-1) for each in (alm - expected, expected))
    return bool((errors <= tolerance * (sizes + 1e-2 * sizes.max())).all())
