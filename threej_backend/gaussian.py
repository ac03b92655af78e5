"""The Gaussian covariance of pseudo-spectra, in the narrow-kernel approximation."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ._engine.layout import allocate
from ._engine.weights import sparse_weights
from ._maths.spin_blocks import ROTATION
from ._support.arrays import Floats
from ._support.checks import one_of, spectrum_to, whole_number
from .binned import binned_kernel
from .covariance import covariance_spectra

_COMPONENTS = "TEB"
_NAMES = ["".join(pair) for pair in itertools.product(_COMPONENTS, repeat=2)]
_FIELD_PAIRS = ("ac", "bd", "ad", "bc")
#: The kernel, by how many of a pairing's two spectra have polarisation on both sides.
_KINDS = ("TT", "TE", "EE")


class _Term(NamedTuple):
    """covariance[row, l, column, l'] += left(l) Ξ(l,l') right(l')."""

    row: int
    column: int
    left: Floats
    right: Floats


def gaussian_covariance(
    masks: Sequence[Any],
    cls: Mapping[str, Any],
    lmax: int,
    spectra: str | Sequence[str] = "TT",
    other_spectra: str | Sequence[str] | None = None,
    *,
    rows: Any = None,
    cols: Any = None,
    spin_kernels: bool = True,
    symmetrise: str = "cross",
    l_cut: int | None = None,
    nest: bool = False,
    iterations: int = 3,
    **options: Any,
) -> Floats:
    """Cov(C̃^ab_XY(l), C̃^cd_WZ(l')) = Ξ[ac,bd] ⟨C^ac_XW C^bd_YZ⟩ + Ξ[ad,bc] ⟨C^ad_XZ C^bc_YW⟩.

    Parameters
    ----------
    masks
        (a, b, c, d), as for `covariance_kernel`.
    cls
        The spectra of the fields, with beams and noise, from l = 0: ``{"TT": ..., "TE": ...}``.
        One that is left out is zero, but ``"ET"`` then follows ``"TE"``, and so on. If the fields
        differ, give one such mapping under each of ``"ac"``, ``"bd"``, ``"ad"`` and ``"bc"``.
    spectra, other_spectra
        The XY of the rows and the WZ of the columns, such as ``["TT", "TE", "EE"]``. They are the
        same by default.
    rows, cols
        Weights as for `binned_kernel`. A binned covariance never holds the unbinned one.
    spin_kernels
        False takes the TT kernel for polarisation too, as pspy does by default.
    symmetrise
        What ⟨C D⟩ is. ``"cross"``: (C(l) D(l') + C(l') D(l)) / 2, as in NaMaster. ``"mean"``:
        (C(l) + C(l')) (D(l) + D(l')) / 4, as in pspy.
    options
        `method`, `device`, `threads` and `progress`, as for `coupling_kernel`.

    Returns
    -------
    An array of shape ``([spectra], rows, [other_spectra], columns)``. A single name adds no axis.

    Notes
    -----
    With polarisation on all four sides there is also Ξ_EB ⟨C' D'⟩, where C' = (RC + CR)/2 and R
    turns (E, B) by a quarter. With it, the covariance of white E and B is exact.
    """
    size = whole_number("lmax", lmax) + 1
    one_of("symmetrise", symmetrise, ("cross", "mean"))
    other_spectra = spectra if other_spectra is None else other_spectra
    names = _spectrum_names("spectra", spectra), _spectrum_names("other_spectra", other_spectra)
    sky = _sky_spectra(cls, size)
    sides = sparse_weights("rows", rows, size), sparse_weights("cols", cols, size)
    covariance = allocate((len(names[0]), sides[0].shape[0], len(names[1]), sides[1].shape[0]))
    wls = covariance_spectra(
        masks, lmax, l_cut=l_cut, nest=nest, iterations=iterations, threads=options.get("threads")
    )

    unbinned, alike = rows is None and cols is None, np.array_equal(*wls)
    groups: dict[tuple[int, str, int], list[_Term]] = defaultdict(list)
    for pairing, kind, product in _products(sky, names, spin_kernels):
        which = 0 if alike else pairing
        for form, term in enumerate(_symmetrised(product, symmetrise)):
            if term.left.any() and term.right.any():
                # Terms of one form have few distinct sides, so they share a contraction well.
                groups[which, kind, 0 if unbinned else form].append(term)
    for (which, kind, _), terms in groups.items():
        if unbinned:
            kernel = binned_kernel(wls[which], lmax, kind, **options)
            for term in terms:
                covariance[term.row, :, term.column] += np.outer(term.left, term.right) * kernel
        else:
            _add_binned(covariance, terms, sides, wls[which], kind, options)
    keep = [0 if isinstance(given, str) else slice(None) for given in (spectra, other_spectra)]
    return covariance[keep[0], :, keep[1]]


def _spectrum_names(name: str, given: str | Sequence[str]) -> list[str]:
    names = [one_of(name, each, _NAMES) for each in ([given] if isinstance(given, str) else given)]
    if not names:
        raise ValueError(f"{name} is an empty sequence")
    return names


def _sky_spectra(cls: Mapping[str, Any], size: int) -> dict[str, Floats]:
    """For each pair of fields, its spectra at [X, W, l]."""
    if not isinstance(cls, Mapping) or not any(pair in cls for pair in _FIELD_PAIRS):
        return dict.fromkeys(_FIELD_PAIRS, _spectrum_matrix("cls", cls, size))
    if set(cls) != set(_FIELD_PAIRS):
        raise ValueError(f"cls has the keys {list(cls)}, and needs exactly {list(_FIELD_PAIRS)}")
    return {pair: _spectrum_matrix(f"cls[{pair!r}]", cls[pair], size) for pair in _FIELD_PAIRS}


def _spectrum_matrix(name: str, cls: Mapping[str, Any], size: int) -> Floats:
    if not isinstance(cls, Mapping):
        raise TypeError(f"{name} must be a mapping such as {{'TT': cl}}, not {type(cls).__name__}")
    matrix = np.zeros((3, 3, size))
    for key, values in cls.items():
        i, j = map(_COMPONENTS.index, one_of(f"each key of {name}", key, _NAMES))
        if np.ndim(values) != 1:
            raise ValueError(f"{name}[{key!r}] must be one spectrum, not shape {np.shape(values)}")
        matrix[i, j] = spectrum_to(f"{name}[{key!r}]", values, size - 1)
        if key[::-1] not in cls:
            matrix[j, i] = matrix[i, j]
    return matrix


def _products(
    sky: dict[str, Floats], names: tuple[list[str], list[str]], spin_kernels: bool
) -> Iterator[tuple[int, str, _Term]]:
    """Each pairing, kernel and product of two spectra, before it is symmetrised."""
    for (row, xy), (column, wz) in itertools.product(*map(enumerate, names)):
        x, y, w, z = map(_COMPONENTS.index, xy + wz)
        pairings = (("ac", x, w), ("bd", y, z)), (("ad", x, z), ("bc", y, w))
        for pairing, pairs in enumerate(pairings):
            polarised = sum(i > 0 and j > 0 for _, i, j in pairs) if spin_kernels else 0
            first, second = (sky[fields][i, j] for fields, i, j in pairs)
            yield pairing, _KINDS[polarised], _Term(row, column, first, second)
            if polarised == 2:
                first, second = (_turned(sky[fields])[i - 1, j - 1] for fields, i, j in pairs)
                yield pairing, "EB", _Term(row, column, first, second)


def _turned(spectra: Floats) -> Floats:
    """(RC + CR)/2 for the E and B block."""
    block = np.moveaxis(spectra[1:, 1:], -1, 0)
    return np.moveaxis(ROTATION @ block + block @ ROTATION, 0, -1) / 2


def _symmetrised(product: _Term, symmetrise: str) -> list[_Term]:
    row, column, first, second = product
    sides = [(first, second), (second, first)]
    if symmetrise == "mean":
        sides += [(first * second, np.ones_like(first)), (np.ones_like(first), first * second)]
    return [_Term(row, column, left / len(sides), right) for left, right in sides]


def _add_binned(
    covariance: Floats, terms: list[_Term], sides: tuple[Any, Any],
    wl: Floats, kind: str, options: dict[str, Any],
) -> None:  # fmt: skip
    rows, lefts = _fold(sides[0], [term.left for term in terms])
    cols, rights = _fold(sides[1], [term.right for term in terms])
    sums = binned_kernel(wl, rows.shape[1] - 1, kind, rows=rows, cols=cols, **options)
    sums = sums.reshape(-1, sides[0].shape[0], max(rights) + 1, sides[1].shape[0])
    for term, left, right in zip(terms, lefts, rights, strict=True):
        covariance[term.row, :, term.column] += sums[left, :, right]


def _fold(weights: Any, spectra: list[Floats]) -> tuple[Any, list[int]]:
    """Stack the weights times each distinct spectrum, and say where each spectrum went."""
    from scipy import sparse

    distinct = {spectrum.tobytes(): spectrum for spectrum in spectra}
    stacked = sparse.vstack([weights.multiply(spectrum) for spectrum in distinct.values()])
    return stacked, [list(distinct).index(spectrum.tobytes()) for spectrum in spectra]
