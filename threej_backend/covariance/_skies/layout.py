"""What a sky holds, and which bandpowers are wanted of it."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._support.arrays import Array, Floats, filled
from ..._support.checks import finite_array
from ..._support.foreign import Sparse
from ...coupling._engine.weights import sparse_weights
from ...coupling.bandpowers import Bandpowers
from ...sphere._alm import lmax_of

#: Coefficients, with ([splits], [fields]) before their own axis, or those of each field by name.
SkyLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
#: Two fields, as in ``"EB"``, ``"g1xg2"`` or ``("g1", "g2")``.
SpectrumName: TypeAlias = str | tuple[str, str]

_USUAL_FIELDS = {1: "T", 2: "EB", 3: "TEB"}


class Sky(NamedTuple):
    #: [split, field, coefficient]
    alm: Array
    fields: list[str]


def checked_sky(name: str, given: SkyLike, fields: Sequence[str] | None, splits: bool) -> Sky:
    if isinstance(given, Mapping):
        fields = list(fields or given)
        if missing := [field for field in fields if field not in given]:
            raise ValueError(f"{name} lacks the field {missing[0]!r}")
        given = [given[field] for field in fields]  # type: ignore[assignment]
        order = (1, 0, 2) if splits else (0, 1)
    else:
        order = None
    try:
        alm = np.asarray(filled(given, 0)[0])
    except ValueError:
        raise ValueError(f"{name} has fields or splits of unequal lmax") from None
    if alm.ndim - splits not in (1, 2) or (order and alm.ndim != len(order)):
        raise ValueError(
            f"{name} has shape {alm.shape}, and must be ({'splits, ' * splits}[fields], "
            f"coefficients){'' if splits else ': for splits, pass splits=True'}"
        )
    lmax_of(name, alm)
    if alm.dtype.kind != "c":
        raise TypeError(f"{name} is {alm.dtype}, and harmonic coefficients are complex")
    if not np.isfinite(alm).all():
        raise ValueError(f"{name} holds NaN or inf")
    alm = alm.transpose(order) if order else alm
    alm = alm.reshape(len(alm) if splits else 1, -1, alm.shape[-1])
    if splits and len(alm) < 2:
        raise ValueError(f"{name} has one split, and a cross-spectrum of splits needs two")
    names = list(fields or _USUAL_FIELDS.get(alm.shape[1], ""))
    if not len(names) == len(set(names)) == alm.shape[1]:
        raise ValueError(f"{name} has {alm.shape[1]} fields: pass fields= with a name for each")
    return Sky(alm, names)


def pair_of(name: SpectrumName, fields: Sequence[str]) -> tuple[int, int]:
    for (i, one), (j, other) in itertools.product(enumerate(fields), repeat=2):
        if name in (one + other, f"{one}x{other}", (one, other)):
            return i, j
    raise ValueError(f"the spectrum {name!r} is not of two of the fields {', '.join(fields)}")


class Wanted:
    """The arguments are those of `covariance_from_skies`.

    A sky's bandpowers are `mixing` times those of `pairs`, with each pair's bins together.
    """

    def __init__(
        self,
        fields: Sequence[str],
        weights: Sparse,
        spectra: str | Sequence[SpectrumName] | None,
        decoupling: ArrayLike | None,
    ) -> None:
        from scipy.linalg import block_diag

        listed = weights if isinstance(weights, list | tuple) else [weights]
        masters = [each for each in listed if isinstance(each, Bandpowers)]
        if masters and (decoupling is not None or not _share_their_bins(listed)):
            raise ValueError("Bandpowers must all have the same bins, and take no decoupling")
        weights = masters[0].weights if masters else weights
        self.weights = sparse_weights("weights", weights, np.shape(weights)[-1]).tocsr()
        if not np.diff(self.weights.indptr).all():
            raise ValueError("weights has a bin with no multipole in it")
        self.bins = self.weights.shape[0]

        own = [name for master in masters for name in master.spectra]
        every = list(itertools.combinations_with_replacement(fields, 2))
        wanted = [spectra] if isinstance(spectra, str) else list(spectra or own or every)
        #: Whether results have an axis of spectra.
        self.is_single = len(wanted) == 1 and (spectra is None or isinstance(spectra, str))
        # Bandpowers need all their spectra, even for one. Other names stand for theirs, in order.
        measured: Sequence[SpectrumName] = own if all(each in own for each in wanted) else wanted
        ordered = [pair_of(name, fields) for name in measured]
        self.pairs = sorted({(min(pair), max(pair)) for pair in ordered})
        chosen = np.eye(len(self.pairs))[[self.pairs.index((min(p), max(p))) for p in ordered]]
        if masters:
            decoupling = block_diag(*(master.inverse for master in masters))
        side = len(measured) * self.bins
        matrix = np.eye(side) if decoupling is None else finite_array("decoupling", decoupling)
        if matrix.shape != (side, side):
            raise ValueError(
                f"the decoupling has shape {matrix.shape}, and there are {len(measured)} spectra "
                f"of {self.bins} bins"
            )
        rows = matrix.reshape(len(measured), self.bins, -1)[[*map(measured.index, wanted)]]
        self.mixing: Floats = rows.reshape(-1, side) @ np.kron(chosen, np.eye(self.bins))
        joint = "x" * any(len(field) > 1 for field in fields)
        self.spectra = [joint.join(fields[i] for i in pair_of(name, fields)) for name in wanted]


def last_binned(weights: Sparse) -> int:
    first = weights[0] if isinstance(weights, list | tuple) else weights
    return int(first.edges[-1] if isinstance(first, Bandpowers) else np.shape(first)[-1]) - 1


def _share_their_bins(masters: Sequence[object]) -> bool:
    weights = [each.weights for each in masters if isinstance(each, Bandpowers)]
    is_same = (w.shape == weights[0].shape and not (w != weights[0]).nnz for w in weights)
    return len(weights) == len(masters) and all(is_same)
