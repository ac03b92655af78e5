"""Bandpowers under their names, with their errors and windows."""

import dataclasses
import itertools
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._support.arrays import Floats, Integers
from .._support.foreign import Figure
from .._support.notices import warn
from ..files._plots import Panel, draw_bandpowers, save_figure
from . import _files
from ._theory import Theory, spectra_of, to_length

FORMAT = _files.FORMAT
#: In error bars. A smaller bias gets no warning.
_NEGLIGIBLE = 0.1
_ROWS_SHOWN = 12


class TheoryWarning(UserWarning):
    """A theory was likely given wrongly, or stops before the sky has stopped mattering."""


class BiasWarning(UserWarning):
    """Some bandpowers' means will not be what their windows say."""


class _Measurement:
    """What one pair of fields and many have in common."""

    covariance: Floats | None
    method: str

    @property
    def parts(self) -> dict[tuple[str, str], "Spectra"]:
        """The `Spectra` of each pair of names."""
        raise NotImplementedError

    @property
    def labels(self) -> list[tuple[str, str, str]]:
        """The two fields and the name of each spectrum, in the order of `data_vector`."""
        return [(*pair, name) for pair, part in self.parts.items() for name in part]

    @property
    def data_vector(self) -> Floats:
        """All the bandpowers in the order of the covariance, with each spectrum's bins together."""
        return np.concatenate([each for part in self.parts.values() for each in part.values()])

    def chi_squared(self, theory: Theory) -> float:
        """χ² of `data_vector` against a theory. The true one gives about that vector's length."""
        from scipy.linalg import cho_factor, cho_solve

        expected = [each for part in self._predicted(theory).values() for each in part.values()]
        offsets = self.data_vector - np.concatenate(expected)
        try:
            factors = cho_factor(_checked(self.covariance).reshape(len(offsets), -1))
        except np.linalg.LinAlgError:
            raise ValueError(
                "the covariance cannot be inverted: a spectrum has neither signal nor noise, two "
                "fields are the same, or the bins are too narrow for the mask"
            ) from None
        return float(offsets @ cho_solve(factors, offsets))

    def plot(
        self, path: str | os.PathLike[str] | None = None, theory: Theory | None = None
    ) -> Figure:
        """Draw a panel for each spectrum, and return the figure. Of many fields, TB and EB are not.

        A theory is drawn as a curve, with its bandpowers as points and the residuals beneath.
        With a `path` the figure is saved there. Without one, ``plt.show()`` or a notebook shows it.
        """
        panels, is_alone = [], len(self.parts) == 1
        expected = {} if theory is None else self._predicted(theory, may_be_partial=not is_alone)
        for pair, part in self.parts.items():
            curves = {} if theory is None else spectra_of(theory, pair, part, part.edges[-1] - 1)
            errors = {} if part.covariance is None else part.errors
            for name in (name for name in part if is_alone or name.count("B") != 1):
                panel = Panel(
                    title=name if is_alone else f"{' × '.join(part.fields)}: {name}",
                    units=[each["unit"] for each in part.about],
                    values=part[name],
                    errors=errors.get(name),
                    expected=expected.get(pair, {}).get(name),
                    theory=curves.get(name),
                )
                panels.append(panel)
        title = " × ".join(part.fields) * is_alone
        figure = draw_bandpowers(panels, part.edges, part.weighting, title, for_screen=path is None)
        if path is not None:
            save_figure(figure, Path(path))
        return figure

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file, which `load` reads."""
        _files.write_npz(Path(path), self, is_joint=isinstance(self, JointSpectra))

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Any:
        """Read the `Spectra` or `JointSpectra` that `save` or ``threej-backend spectra`` wrote."""
        parts, covariance, method, is_joint = _files.read_npz(Path(path))
        joint = JointSpectra({pair: Spectra(**part) for pair, part in parts.items()}, None, method)
        joint = joint.with_covariance(covariance, method)
        return joint if is_joint else next(iter(joint.values()))

    def to_sacc(self, path: str | os.PathLike[str], fiducial: Theory | None = None) -> None:
        """Write a SACC file for likelihoods: HDF5 if its name ends in .hdf5 or .h5, or else FITS.

        SACC holds each spectrum's window on itself, but not the one from EE to BB. What leaks
        through such windows from a `fiducial` theory is taken off the bandpowers. With none, there
        is a `BiasWarning` if that leakage is not small.
        """
        values, sizes, rescalings = [], {}, [0.0]
        for pair, part in self.parts.items():
            sky = part._likely_sky() if fiducial is None else part._sky(fiducial, pair)
            for name, row in part.full_windows.items():
                leak = sum(row[source] @ sky[source] for source in row if source != name)
                values.append(part[name] - leak * (fiducial is not None))
                sizes[(*pair, name)] = np.nanmax(np.abs(leak) / part._scatter(name), initial=0)
                if part.about and all("nz" in each for each in part.about):
                    shifts = part[name] * (1 / row[name].sum(axis=1) - 1) / part._scatter(name)
                    rescalings.append(np.nanmax(np.abs(shifts), initial=0))
        if max(rescalings) > 1:
            warn(
                "firecrown rescales each window to a sum of 1, which here would move its theory by "
                f"up to {max(rescalings):.2g} error bars: give it normalize_window=False",
                BiasWarning,
            )
        one, other, name = worst = max(sizes, key=sizes.__getitem__)
        if fiducial is None and sizes[worst] > _NEGLIGIBLE:
            warn(
                f"a SACC file has no window from one spectrum to another, and what leaks into "
                f"{name} of {one} × {other} is about {sizes[worst]:.2g} times its error bar: to "
                "take that off, pass a theory as fiducial=",
                BiasWarning,
            )
        # A likelihood must supply the sky as far as the windows go, so they stop with the theory.
        ends = [len(cl) for part in self.parts.values() for cl in (part.theory or {}).values()]
        _files.write_sacc(Path(path), self, values, max(ends, default=None))

    def _predicted(
        self, theory: Theory, may_be_partial: bool = False
    ) -> dict[tuple[str, str], dict[str, Floats]]:
        expected, doubts = {}, dict[str, str]()
        for pair, part in self.parts.items():
            if may_be_partial and len(spectra_of(theory, pair, part, 0)) < len(part):
                continue
            expected[pair] = part._through_the_windows(part._sky(theory, pair))
            doubts |= part._doubts(theory, pair, expected[pair])
        for doubt in doubts.values():
            warn(doubt, TheoryWarning)
        return expected


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Spectra(_Measurement, Mapping[str, Floats]):
    """The spectra of one field, or of a pair. ``spectra["EE"]`` has a bandpower for each bin."""

    #: The bandpowers under each name. For one field, ``"ET"`` also finds ``"TE"``, and so on.
    bandpowers: dict[str, Floats]
    #: Bin i is edges[i] ≤ l < edges[i+1].
    edges: Integers
    #: ``"cl"`` if the bandpowers are of C_l, or ``"dl"`` if of l(l+1) C_l / 2π.
    weighting: str
    #: `full_windows` as far as lmax.
    windows: dict[str, dict[str, Floats]]
    #: Of shape (spectra, bins, spectra, bins), with the spectra in their order here, or None.
    covariance: Floats | None
    #: How the covariance was made, in words.
    method: str
    #: The name of the one field, or those of the two.
    fields: tuple[str, ...]
    #: ``full_windows["BB"]["EE"]`` takes the sky's C_l of EE, up to the pixels' limit, to mean BB.
    full_windows: dict[str, dict[str, Floats]] = dataclasses.field(default_factory=dict)
    #: Past this multipole, the windows assume that the beams keep their last value.
    lmax_beam: int | None = None
    #: Each field's unit, and its `nz` or `frequency` if it has one.
    about: tuple[Mapping[str, Any], ...] = ()
    #: What the errors were given as the sky's spectra, if anything.
    theory: dict[str, Floats] | None = None

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        vars(self).update(full_windows=vars(self).get("full_windows") or self.windows)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.__post_init__()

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
    def parts(self) -> dict[tuple[str, str], "Spectra"]:
        return {(self.fields[0], self.fields[-1]): self}

    @property
    def ells(self) -> Floats:
        """The mean multipole of each bin."""
        return (self.edges[:-1] + self.edges[1:] - 1) / 2

    @property
    def errors(self) -> dict[str, Floats]:
        """The standard deviation of each bandpower, by name. It is NaN for a negative variance."""
        variances = np.einsum("ibib->ib", _checked(self.covariance))
        return dict(zip(self, np.sqrt(np.where(variances < 0, np.nan, variances)), strict=True))

    def predict(self, theory: Theory) -> dict[str, Floats]:
        """The mean bandpowers of a sky with this theory, by name, to compare with these.

        `theory` has C_l from l = 0, never D_l and with no beam, as in ``{"TT": cl}``. It is zero
        past its end. If that matters, or if it is nowhere near the measurement, there is a
        `TheoryWarning`.
        """
        return self._predicted(theory).popitem()[1]

    def _reversed(self) -> "Spectra":
        """With the two fields the other way round."""

        def turned(by_name: Any) -> Any:
            if not isinstance(by_name, dict):
                return by_name
            return {name[::-1]: turned(each) for name, each in by_name.items()}

        changed = {name: turned(each) for name, each in vars(self).items()}
        changed |= {"fields": self.fields[::-1], "about": self.about[::-1]}
        return Spectra(**changed)

    def _sky(
        self, theory: Theory, pair: tuple[str, str], mode: str = "constant"
    ) -> dict[str, Floats]:
        """As long as the full windows."""
        sources = dict.fromkeys(itertools.chain(*self.windows.values()))
        name, source = next((name, source) for name, row in self.windows.items() for source in row)
        cls = spectra_of(theory, pair, sources, self.windows[name][source].shape[1] - 1)
        for source in sources.keys() - cls.keys():
            whose = f" for {pair}" * (len(self.fields) > 1 or isinstance([*theory, 0][0], tuple))
            raise ValueError(f"theory lacks {source}{whose}: give it, or 0 for none")
        length = self.full_windows[name][source].shape[1]
        return {name: to_length(cl, length, mode) for name, cl in cls.items()}

    def _through_the_windows(self, sky: dict[str, Floats]) -> dict[str, Floats]:
        return {
            name: np.sum([window @ sky[source] for source, window in row.items()], axis=0)
            for name, row in self.full_windows.items()
        }

    def _likely_sky(self) -> dict[str, Floats]:
        """The errors' theory, and where there is none a line through the bandpowers."""
        l = np.arange(next(iter(self.full_windows[next(iter(self))].values())).shape[1])
        flattening = l * (l + 1) / (2 * np.pi) if self.weighting == "dl" else 1.0
        sky = {
            n: np.interp(l, self.ells, self[n]) / np.where(l < 2, np.inf, flattening) for n in self
        }
        return sky | {name: to_length(cl, len(l)) for name, cl in (self.theory or {}).items()}

    def _scatter(self, name: str) -> Floats:
        """The errors, or without them those of the whole sky."""
        if self.covariance is not None:
            return np.where(self.errors[name] > 0, self.errors[name], np.nan)
        is_auto, modes = name[0] == name[1], np.diff(self.edges**2)
        return np.abs(self[name]) * np.sqrt(2 / modes) + 1e-300 if is_auto else np.nan * modes

    def _doubts(
        self, theory: Theory, pair: tuple[str, str], expected: dict[str, Floats]
    ) -> dict[str, str]:
        """A warning for each thing that seems wrong with a theory, under its kind."""
        given, held = self._sky(theory, pair), self._sky(theory, pair, "edge")
        l = np.arange(len(next(iter(held.values()))))
        is_beam_unknown = l > (self.lmax_beam or l[-1])
        unknown = {name: held[name] - given[name] * ~is_beam_unknown for name in held}
        doubts, whose = {}, f" of {' × '.join(self.fields)}"
        for name, doubt in self._through_the_windows(unknown).items():
            scatter, size = self._scatter(name), np.maximum(abs(self[name]), abs(expected[name]))
            if (share := np.nanmax(np.abs(doubt) / scatter, initial=0)) > _NEGLIGIBLE:
                last = min(np.flatnonzero(each)[0] for each in unknown.values() if each.any()) - 1
                doubts["short"] = (
                    f"the {'beam' if last == self.lmax_beam else 'theory'} stops at l = {last}. "
                    f"The mask brings in power from above it, which could move {name}{whose} by "
                    f"{share:.1g} times its error bar. Give the theory and the beam up to "
                    f"l = {l[-1]}, with zeros if the sky really stops"
                )
            is_far = np.abs(self[name] - expected[name]) > np.maximum(size / 2, 5 * scatter)
            if self.covariance is None:  # The noise is not known, and could explain anything less.
                is_far &= (self[name] > 100 * expected[name]).all()
            # Errors that come from a theory that is far too large would hide that.
            is_tiny = np.abs(self[name]) < 0.01 * expected[name]
            is_far |= is_tiny & (is_tiny.sum() > 1)  # One may be so by chance.
            if name[0] == name[1] and given[name].any() and is_far.mean() >= 0.25:
                doubts["far"] = doubts.get("far") or (
                    f"the theory is far from the measured {name}{whose} in {is_far.mean():.0%} of "
                    "its bins. It must be C_l and not D_l, in the map's units and with no beam. "
                    "Check too that the Field has its beam and its noise"
                )
        return doubts

    def _table(self) -> str:
        shown = [name for name in self if name.count("B") != 1 or len(self) < 4]
        errors = {} if self.covariance is None else self.errors
        rows = [["l", *shown]]
        for b, (low, high) in enumerate(itertools.pairwise(self.edges)):
            cells = (
                f"{self[n][b]:.3e}" + (f" ± {errors[n][b]:.1e}" if errors else "") for n in shown
            )
            rows.append([f"{low}-{high - 1}", *cells])
        if len(rows) > _ROWS_SHOWN + 2:
            rows[_ROWS_SHOWN // 2 + 1 : -_ROWS_SHOWN // 2] = [["..."] * len(rows[0])]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ("  ".join(map(str.rjust, row, widths)) for row in rows)
        title = f"{self.weighting[0].upper()}_l of {' × '.join(self.fields)}: {', '.join(self)}"
        return "\n".join([title, *table])

    def __repr__(self) -> str:
        return f"{self._table()}\nErrors: {self.method}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class JointSpectra(_Measurement, Mapping[tuple[str, str], Spectra]):
    """The spectra of named fields. ``result["near", "far"]`` is the `Spectra` of that pair."""

    _parts: dict[tuple[str, str], Spectra]
    #: The square covariance of `data_vector`, or None.
    covariance: Floats | None
    #: How the covariance was made, in words.
    method: str

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __getitem__(self, pair: tuple[str, str]) -> Spectra:
        if pair in self._parts:
            return self._parts[pair]
        if isinstance(pair, tuple) and pair[::-1] in self._parts:
            return self._parts[pair[::-1]]._reversed()
        raise KeyError(f"there is no pair {pair!r}: there are {', '.join(map(repr, self))}")

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self._parts)

    def __len__(self) -> int:
        return len(self._parts)

    @property
    def parts(self) -> dict[tuple[str, str], Spectra]:
        return self._parts

    @property
    def ells(self) -> Floats:
        """The mean multipole of each bin."""
        return next(iter(self.values())).ells

    @property
    def errors(self) -> dict[tuple[str, str], dict[str, Floats]]:
        """The standard deviation of each bandpower, by pair and then by name."""
        return {pair: part.errors for pair, part in self.items()}

    def predict(self, theory: Theory) -> dict[tuple[str, str], dict[str, Floats]]:
        """`Spectra.predict` for each pair. `theory` is by pairs of names, or one for all."""
        return self._predicted(theory)

    def with_covariance(self, covariance: Floats | None, method: str) -> "JointSpectra":
        """The same bandpowers with another covariance, of which each pair gets its own block."""
        parts, start, size = {}, 0, len(self.data_vector)
        square = None if covariance is None else np.reshape(covariance, (size, size))
        for pair, part in self.items():
            shape = len(part), len(part.ells)
            own = slice(start, start := start + shape[0] * shape[1])
            block = None if square is None else square[own, own].reshape(shape * 2)
            parts[pair] = dataclasses.replace(part, covariance=block, method=method)
        return JointSpectra(parts, square, method)

    def __repr__(self) -> str:
        tables = "\n\n".join(part._table() for part in self.values())
        return f"{tables}\nErrors: {self.method}"


def _checked(covariance: Floats | None) -> Floats:
    if covariance is None:
        raise ValueError(
            "these spectra have no errors, since an Estimator or covariance=None made them"
        )
    return covariance
