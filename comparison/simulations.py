"""Whether `power_spectra` is right with its defaults, for skies and masks that do not suit it.

Every sky has power up to the pixels' limit. The truth is the mean and the covariance of the
bandpowers of many simulated skies.
"""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

import threej_backend as tb
from threej_backend._support.arrays import Floats

from .measure import RESULTS, save

#: The targets: the bias in error bars, and how far χ² and a variance may be from the truth.
MOST_BIAS, MOST_CHI_SQUARED, MOST_VARIANCE = 0.1, 0.1, 0.15


class Case(NamedTuple):
    mask: str
    sky: str
    #: "T", "QU" or "TQU".
    maps: str = "T"
    #: "none", "stated", "unstated" or "1/f", or "uneven" and unstated.
    noise: str = "none"
    #: "one", "two" with their own beams, or three "splits" with theirs.
    fields: str = "one"
    is_pure: bool = False
    is_car: bool = False
    #: lmax over the pixels' limit.
    reach: float = 1.0


CASES = {
    "Galactic cut, CMB": Case("cut", "cmb", "TQU"),
    "Galactic cut, shear with no B": Case("cut", "shear", "QU"),
    "Galactic cut, white": Case("cut", "white"),
    "Galactic cut, l⁻⁴": Case("cut", "steep", reach=2 / 3),
    "small patch, shear and noise": Case("patch", "shear", "TQU", "stated", reach=2 / 3),
    "small patch, CMB": Case("patch", "cmb"),
    "holes, CMB": Case("holes", "cmb", reach=2 / 3),
    "holes, l⁻⁴": Case("holes", "steep"),
    "weights, shear and noise": Case("weights", "shear", "QU", "stated"),
    "taper, 1/f noise": Case("taper", "cmb", "TQU", "1/f", reach=2 / 3),
    "two maps, noise not stated": Case("cut", "shear", "T", "unstated", "two"),
    "two maps, uneven noise not stated": Case("weights", "shear", "T", "uneven", "two"),
    "splits, noise stated": Case("holes", "cmb", "T", "stated", "splits"),
    "splits, uneven noise not stated": Case("weights", "cmb", "TQU", "uneven", "splits"),
    "purified B": Case("taper", "cmb", "QU", is_pure=True),
    "purified splits, noise not stated": Case("taper", "cmb", "QU", "unstated", "splits", True),
    "CAR, small patch, CMB": Case("patch", "cmb", "TQU", is_car=True),
    "CAR, splits, noise not stated": Case("cut", "shear", "T", "unstated", "splits", is_car=True),
}


class Survey:
    """The masks, beams and noise of a case, and skies seen through them."""

    def __init__(self, case: Case, nside: int) -> None:
        import healpy
        from pixell import enmap

        self._case, self._rng = case, np.random.default_rng(1)
        if case.is_car:
            dec, ra = enmap.posmap(*enmap.fullsky_geometry(res=np.pi / (3 * nside)))
            x, y, z = np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)
            self._areas: Any = np.asarray(z.pixsizemap())
        else:
            x, y, z = healpy.pix2vec(nside, np.arange(12 * nside**2))
            self._areas = 4 * np.pi / len(z)
        self._depth = 10 ** (x / 2) if case.noise in ("stated", "1/f", "uneven") else 1 + 0 * x
        counts = self._rng.poisson(8 * 10 ** (-np.asarray(x) / 2))
        self.mask: Any = (
            0 * z
            + {
                "cut": abs(z + 0.2 * x) > 0.34,
                "patch": (x > 0.2) & (y > 0) & (z > -0.9) & (z < -0.1),
                "holes": (z > -0.4) & (self._rng.random(z.shape) > 0.05),
                "weights": (z > -0.5) * counts,
                "taper": np.sin(np.pi / 2 * np.clip((z + 0.3 * x * y + 0.1) / 0.5, 0, 1)) ** 4,
            }[case.mask]
        )
        l = np.arange(3.0 * nside)
        self._l, self._m = healpy.Alm.getlm(len(l) - 1)
        self.theory = {name: cl * (l > 1) for name, cl in _spectra(case.sky, l).items()}
        count = {"one": 1, "two": 2, "splits": 3}[case.fields]
        self._beams = [np.exp(-k * (l / len(l)) ** 2 / 2) for k in range(count)]
        self._colour = 1 + (nside / (l + 1)) ** 2 if case.noise == "1/f" else None
        width = 5 * nside // 8 if case.mask == "patch" else nside // 3
        self.options = {"bins": width, "lmax": round(case.reach * len(l)) - 1}

    def maps(self) -> list[Floats]:
        """One sky, in each of the case's maps."""
        tt, te, ee, bb = (self.theory[name][self._l] for name in ("TT", "TE", "EE", "BB"))
        t, e, b = self._modes()
        shared = te / np.sqrt(np.where(tt > 0, tt, 1))
        alm = np.array([np.sqrt(tt) * t, shared * t + np.sqrt(ee - shared**2) * e, np.sqrt(bb) * b])
        made = []
        for beam in self._beams:
            noise = self._rng.normal(size=(len(self._case.maps), *self.mask.shape))
            if self._colour is not None:
                noise *= np.sqrt(self._colour[-1])
                excess = np.sqrt(self._colour - self._colour[-1])[self._l]
                noise += self._synthesis(self._modes() * excess) * np.sqrt(self._areas)
            levels = [np.sqrt(self._variance(letter)) for letter in self._case.maps]
            made.append(self._synthesis(alm * beam[self._l]) + noise * levels)
        return made

    def fields(self, maps: list[Floats]) -> Any:
        """As `Estimator` takes them."""
        noise = tb.Noise(self._variance("T"), self._variance("Q"), self._colour)
        options: Any = {"noise": noise} if self._case.noise in ("stated", "1/f") else {}
        made = [
            tb.Field(each, self.mask, beam=beam, purify_b=self._case.is_pure, **options)
            for each, beam in zip(maps, self._beams, strict=True)
        ]
        return self.laid_out(made)

    def laid_out(self, each: list[Any]) -> dict[str, Any]:
        if self._case.fields == "two":
            return dict(zip("ab", each, strict=True))
        return {"a": each if len(each) > 1 else each[0]}

    def sky_share(self) -> float:
        second, fourth = (np.sum(np.asarray(self.mask) ** n * self._areas) for n in (2, 4))
        return float(second**2 / fourth / (4 * np.pi))

    def _variance(self, letter: str) -> Any:
        """The noise passes the signal at a third of the pixels' limit."""
        cl = self.theory["TT" if letter == "T" else "EE"]
        return self._depth * cl[len(cl) // 3] / self._areas * (self._case.noise != "none")

    def _modes(self) -> Any:
        real, imaginary = self._rng.normal(size=(2, 3, len(self._l)))
        return np.where(self._m > 0, (real + 1j * imaginary) / np.sqrt(2), real)

    def _synthesis(self, alm: Any) -> Floats:
        maps = [tb.alm_to_map(alm[0], self.mask)] if "T" in self._case.maps else []
        maps += [*tb.alm_to_map(alm[1:], self.mask, spin=2)] if "Q" in self._case.maps else []
        return np.array(maps)


def _spectra(sky: str, l: Floats) -> dict[str, Floats]:
    if sky == "cmb":
        tt = (900 + 0.18 * l**2) / np.maximum(l * (l + 1), 1)
        ee = 0.05 / (1 + (l / 4) ** 4) + 1e-4 + 6e-6 * l
        return {"TT": tt, "EE": ee, "BB": 2e-6 + 0 * l, "TE": np.sqrt(tt * ee) * np.cos(l / 15) / 2}
    cl = {"shear": 1 / (l + 10), "white": 1 + 0 * l, "steep": (l + 1) ** -4}[sky]
    return {"TT": 4 * cl, "EE": cl, "BB": 0 * cl, "TE": cl}


class Outcome(NamedTuple):
    #: The worst bias, in error bars.
    bias: float
    #: With the true theory, for each bandpower.
    chi_squared: float
    #: With no theory: the mean variance over the true one, in each bin of 100 modes or more.
    variances: Floats
    method: str
    warnings: list[str]


def outcome(case: Case, nside: int, skies: int, repeats: int) -> Outcome:
    """The errors are made for `repeats` of the skies, since they depend on the maps."""
    survey = Survey(case, nside)
    leave_out = [("a", "a"), ("b", "b")] * (case.fields == "two")
    options: Any = survey.options | {"leave_out": leave_out}

    def measure(**more: Any) -> Any:
        return tb.power_spectra(survey.fields(survey.maps()), **options, **more)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        told = [measure(theory=survey.theory, seed=seed) for seed in range(1 + repeats // 8)]
        untold = [measure(seed=seed).covariance.diagonal() for seed in range(repeats)]
    estimator = tb.Estimator(survey.fields(survey.maps()), **options)
    found = np.array([estimator(survey.laid_out(survey.maps())).data_vector for _ in range(skies)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = told[0].predict(survey.theory).popitem()[1]
    offsets = found - np.concatenate([*expected.values()])
    chi_squared = [
        (offsets.T * np.linalg.solve(each.covariance, offsets.T)).mean() for each in told
    ]
    edges = next(iter(told[0].values())).edges
    has_many = np.tile(np.diff(edges**2) * survey.sky_share() >= 100, len(expected))
    return Outcome(
        bias=np.abs(offsets.mean(axis=0) / offsets.std(axis=0)).max(),
        chi_squared=float(np.mean(chi_squared)),
        variances=(np.mean(untold, axis=0) / found.var(axis=0))[has_many],
        method="skies" if "skies" in told[0].method else "analytic",
        warnings=sorted({str(each.message) for each in caught}),
    )


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skies", type=int, default=4000)
    parser.add_argument("--repeats", type=int, default=40)
    parser.add_argument("--nside", type=int, default=32)
    options, table, status = parser.parse_args(arguments), [], 0
    for name, case in CASES.items():
        bias, chi_squared, variances, method, said = outcome(case, **vars(options))
        status |= bias > MOST_BIAS or abs(chi_squared - 1) > MOST_CHI_SQUARED
        status |= bool(np.abs(variances - 1).max() > MOST_VARIANCE)
        spread = f"{variances.min():.2f} to {variances.max():.2f}"
        table.append([name, method, f"{bias:.2f}", f"{chi_squared:.2f}", spread])
        print(" | ".join([*table[-1], *said]), flush=True)
    save(RESULTS / "simulations.json", table)
    return int(status)


if __name__ == "__main__":
    sys.exit(main())
