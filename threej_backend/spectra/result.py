"""Bandpowers under their names, with their errors, windows and files."""

import json
import os
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._support.arrays import Array, Floats, Integers
from .._support.atomic import replacing
from .._support.foreign import Figure
from .._support.notices import warn
from .._support.optional import require
from .._support.version import __version__
from ..files._plots import draw_bandpowers, new_figure, save_figure
from ..files.inputs import opened
from ._theory import Theory, checked_theory

FORMAT = 1
_ROWS_SHOWN = 12


class TheoryWarning(UserWarning):
    """A theory is so far from the measured bandpowers that it was likely given wrongly."""


@dataclass(frozen=True, eq=False, repr=False)
class Spectra(Mapping[str, Floats]):
    """What `power_spectra` returns. ``spectra["EE"]`` is the EE bandpowers, one for each bin."""

    #: The bandpowers under each name. For one field, ``"ET"`` also finds ``"TE"``, and so on.
    bandpowers: dict[str, Floats]
    #: Bin i is edges[i] ≤ l < edges[i+1].
    edges: Integers
    #: ``"cl"`` if the bandpowers are of C_l, or ``"dl"`` if of l(l+1) C_l / 2π.
    weighting: str
    #: ``windows["BB"]["EE"]``, of shape (bins, lmax+1), takes the sky's C_l of EE to mean BB.
    windows: dict[str, dict[str, Floats]]
    #: Of shape (spectra, bins, spectra, bins), with the spectra in their order here, or None.
    covariance: Floats | None
    #: How the covariance was made, in words.
    method: str
    #: The name of the one field, or those of the two.
    fields: tuple[str, ...]

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, name: str) -> Floats:
        key = str(name).upper()
        key = key[::-1] if key not in self.bandpowers and len(self.fields) == 1 else key
        if key not in self.bandpowers:
            raise KeyError(f"there is no spectrum {name!r}: there are {', '.join(self)}")
        return self.bandpowers[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.bandpowers)

    def __len__(self) -> int:
        return len(self.bandpowers)

    @property
    def ells(self) -> Floats:
        """The mean multipole of each bin."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def errors(self) -> dict[str, Floats]:
        """The standard deviation of each bandpower, by name. It is NaN for a negative variance."""
        if self.covariance is None:
            raise ValueError("these spectra were made with covariance=None, so they have no errors")
        variances = np.einsum("ibib->ib", self.covariance)
        return dict(zip(self, np.sqrt(np.where(variances < 0, np.nan, variances)), strict=True))

    def predict(self, theory: Theory) -> dict[str, Floats]:
        """The mean bandpowers of a sky with this theory, by name, to compare with these.

        `theory` has C_l from l = 0, never D_l and with no beam, as in ``{"TT": cl}``. If it is
        nowhere near the measurement, there is a `TheoryWarning`.
        """
        sources = {source: each for row in self.windows.values() for source, each in row.items()}
        cls = checked_theory(theory, sources, next(iter(sources.values())).shape[1] - 1)
        expected = {
            name: np.sum([window @ cls[source] for source, window in row.items()], axis=0)
            for name, row in self.windows.items()
        }
        for name in (name for name in self if name[0] == name[1] and expected[name].any()):
            if (is_far := self._is_far(name, expected[name])).mean() >= 0.25:
                warn(
                    f"the theory is far from the measured {name} in {is_far.mean():.0%} of its "
                    "bins. It must be C_l and not D_l, in the map's units and with no beam. Check "
                    "too that the Field has its beam and its noise",
                    TheoryWarning,
                )
                break
        return expected

    def plot(
        self, path: str | os.PathLike[str] | None = None, theory: Theory | None = None
    ) -> Figure:
        """Draw a panel for each spectrum, with any theory as a line, and return the figure.

        With a `path` it is saved there. Without one, ``plt.show()`` or a notebook shows it.
        """
        figure = new_figure(len(self), for_screen=path is None)
        errors = {} if self.covariance is None else self.errors
        expected = {} if theory is None else self.predict(theory)
        series = {name: (self[name], errors.get(name), expected.get(name)) for name in self}
        draw_bandpowers(figure, self.ells, series, self.weighting, " × ".join(self.fields))
        if path is not None:
            save_figure(figure, Path(path))
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file, with one array under each spectrum's name, which `load` reads."""
        metadata = {"format": FORMAT, "version": __version__, "spectra": list(self)}
        metadata |= {"weighting": self.weighting, "method": self.method, "fields": self.fields}
        arrays = {**self.bandpowers, "ells": self.ells, "edges": self.edges}
        arrays |= {f"window_{n}_{s}": w for n, row in self.windows.items() for s, w in row.items()}
        if self.covariance is not None:
            arrays |= {"covariance": self.covariance} | {
                f"error_{n}": e for n, e in self.errors.items()
            }
        with replacing(Path(path)) as stream:
            np.savez(stream, **arrays, format=FORMAT, metadata=json.dumps(metadata))  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Spectra":
        """Read a file that `save` or ``threej-backend spectra`` wrote."""
        with opened(Path(path)) as stream, np.load(stream) as stored:
            metadata = json.loads(str(stored.get("metadata", "{}")))
            if metadata.get("format", 0) > FORMAT:
                raise ValueError("a later threej-backend wrote it: upgrade to read it")
            if "spectra" not in metadata:
                raise ValueError("it does not hold the bandpowers of power_spectra")
            windows = {
                name: {key[-2:]: stored[key] for key in stored if key.startswith(f"window_{name}")}
                for name in metadata["spectra"]
            }
            return cls(
                {name: stored[name] for name in windows}, stored["edges"], metadata["weighting"],
                windows, stored.get("covariance"), metadata["method"], tuple(metadata["fields"]),
            )  # fmt: skip

    def to_sacc(self, path: str | os.PathLike[str]) -> None:
        """Write a SACC file, which likelihoods read, with the windows and the covariance.

        SACC has room for each spectrum's window on itself, but not for the small one from EE to BB.
        """
        sacc = require("sacc", "A SACC file", "sacc")
        # FITS holds printable ASCII only.
        tracers = [name.encode("unicode_escape").decode("ascii") for name in self.fields]
        tracers[1:] = [name + "_2" * (name == tracers[0]) for name in tracers[1:]]
        data = sacc.Sacc()
        data.metadata["weighting"] = self.weighting
        for tracer in tracers:
            data.add_tracer("Misc", tracer)
        for name, window in ((name, self.windows[name][name]) for name in self):
            data.add_ell_cl(
                f"cl_{name.lower().replace('t', '0')}", tracers[0], tracers[-1], self.ells,
                self[name], window=sacc.BandpowerWindow(np.arange(window.shape[1]), window.T),
            )  # fmt: skip
        if self.covariance is not None:
            data.add_covariance(self.covariance.reshape(len(self) * len(self.ells), -1))
        with tempfile.TemporaryDirectory() as folder, replacing(Path(path)) as stream:
            data.save_fits(written := os.path.join(folder, "spectra.fits"))
            stream.write(Path(written).read_bytes())

    def _is_far(self, name: str, expected: Floats) -> Array:
        size = np.maximum(np.abs(self[name]), np.abs(expected))
        allowed = 0.9 * size if self.covariance is None else 5 * self.errors[name]
        # Errors that come from a theory that is far too large would hide that.
        is_dwarfed = np.abs(self[name]) < 0.01 * expected
        return is_dwarfed | (np.abs(self[name] - expected) > np.maximum(size / 2, allowed))

    def __repr__(self) -> str:
        shown = [name for name in self if name.count("B") != 1 or len(self) < 4]
        errors = {} if self.covariance is None else self.errors
        rows = [["l", *shown]]
        for b, (low, high) in enumerate(zip(self.edges[:-1], self.edges[1:], strict=True)):
            cells = (
                f"{self[n][b]:.3e}" + (f" ± {errors[n][b]:.1e}" if errors else "") for n in shown
            )
            rows.append([f"{low}-{high - 1}", *cells])
        if len(rows) > _ROWS_SHOWN + 2:
            rows[_ROWS_SHOWN // 2 + 1 : -_ROWS_SHOWN // 2] = [["..."] * len(rows[0])]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        title = f"{self.weighting[0].upper()}_l of {' × '.join(self.fields)}: {', '.join(self)}"
        return "\n".join([title, *table, f"Errors: {self.method}"])
