"""How far each approximation of `gaussian_covariance` is from the exact covariance."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import threej_backend as tb
from threej_backend._support.arrays import Floats

from .exact_covariance import Basis
from .measure import RESULTS, save

_NSIDE, _LMAX = 32, 63
_EDGES = np.arange(0, _LMAX + 2, 8).clip(2)
#: The first bin and the last two feel the ends of the sky's band.
_COMPARED = slice(1, -2)
_SPECTRA = ["TT", "EE", "EB", "BE", "BB"]


def masks() -> dict[str, Floats]:
    import healpy

    x, y, z = healpy.pix2vec(_NSIDE, np.arange(12 * _NSIDE**2))
    smooth = np.sin(np.pi / 2 * np.clip((z + 0.3 * x * y + 0.2) / 0.5, 0, 1)) ** 2
    holed = smooth.copy()
    for centre in np.random.default_rng(0).normal(size=(150, 3)):
        holed[healpy.query_disc(_NSIDE, centre, np.radians(2.5))] = 0
    return {"smooth": smooth, "holed": holed}


def rows() -> Iterator[list[str]]:
    import healpy

    basis, red = Basis(_NSIDE, _LMAX), (np.arange(_LMAX + 1) + 10.0) ** -2
    sky = {"TT": red, "EE": red, "BB": red / 100}
    # Ten times deeper at one side than at the other, and above the signal from about l = 20.
    variance = 10 ** (healpy.pix2vec(_NSIDE, np.arange(12 * _NSIDE**2))[0] / 2) * 1e-3 / basis.area
    for name, mask in masks().items():
        response, wl = basis.response(mask), tb.mask_spectrum(mask, lmax=2 * _LMAX, pixel_sum=True)
        signal = basis.signal(response, response, sky)
        noisy = signal + basis.noise(mask**2, variance, variance)
        level = np.average(variance, weights=mask**2) * basis.area
        uniform = {key: cl + level for key, cl in sky.items()}
        cases: list[tuple[str, str, Floats, Any, dict[str, Any]]] = [
            ("signal", "plain", signal, sky, {}),
            ("signal", "`improved`", signal, sky, {"improved": True}),
            ("with noise", "`improved`, noise in `cls`", noisy, uniform, {"improved": True}),
            ("with noise", "`improved`, `noise`", noisy, sky,
             {"improved": True, "noise": tb.Noise(variance, variance)}),
        ]  # fmt: skip
        for content, form, modes, cls, options in cases:
            exact = _variances(basis.covariance(modes, modes, modes, modes, _SPECTRA), wl)
            ours = tb.gaussian_covariance(
                [mask] * 4, cls, _LMAX, _SPECTRA, pixel_sum=True, **options
            )
            errors = 100 * (_variances(ours, wl) / exact - 1)[:, _COMPARED]
            yield [
                name,
                content,
                form,
                *(f"{e.min():+.1f} to {e.max():+.1f}%".replace("-", "−") for e in errors),
            ]


def _variances(covariance: Floats, wl: Floats) -> Floats:
    """Of the decoupled bandpowers of TT, EE and BB."""
    scalar = tb.Bandpowers(wl, _EDGES).decouple_covariance(covariance[0, :, 0])
    polarised = tb.Bandpowers(wl, _EDGES, (2, 2)).decouple_covariance(covariance[1:, :, 1:])
    return np.array([each.diagonal() for each in (scalar, polarised[0, :, 0], polarised[3, :, 3])])


def main() -> None:
    table = list(rows())
    print("\n".join(" | ".join(row) for row in table))
    save(RESULTS / "covariance-errors.json", table)


if __name__ == "__main__":
    main()
