"""The Gaussian covariance of pseudo-spectra, in the narrow-kernel approximation."""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from .._support.arrays import Floats
from .._support.checks import known_options, one_of, whole_number
from .._support.foreign import Map, Sparse
from ..coupling.binned import KERNEL_OPTIONS, KernelOptions
from ..coupling.decoupling import CovarianceWarning
from ._analytic.mask_products import PAIRINGS, MaskProducts, Pair
from ._analytic.noise_terms import NoiseTerms, Sources
from ._analytic.purified import Purity
from ._analytic.sky_spectra import COMPONENTS, NAMES, checked_skies, coupled_skies, turned, white
from ._analytic.term_sum import Term, TermSum

#: The kernel, by how many of a pairing's two spectra have polarisation on both sides.
_KINDS = ("TT", "TE", "EE")


def gaussian_covariance(
    masks: Sequence[Map],
    cls: Mapping[str, Any],
    lmax: int,
    spectra: str | Sequence[str] = "TT",
    other_spectra: str | Sequence[str] | None = None,
    *,
    rows: Sparse = None,
    cols: Sparse = None,
    improved: bool = False,
    noise: Any = None,
    purify_e: bool = False,
    purify_b: bool = False,
    spin_kernels: bool = True,
    symmetrise: str = "cross",
    l_cut: int | None = None,
    nest: bool = False,
    iterations: int = 3,
    pixel_sum: bool = False,
    **options: Any,
) -> Floats:
    """The analytic covariance of the spectra of masked maps: fields (a, b) with fields (c, d).

    `Bandpowers.decouple_covariance` turns it into that of bandpowers. It is quick, and with
    ``improved=True`` good for TT, TE and EE. For BB, use `exact_covariance`.

    Parameters
    ----------
    masks
        (a, b, c, d), as for `covariance_kernel`.
    cls
        The spectra of the fields, from l = 0: ``{"TT": ..., "TE": ...}``. They include the beams,
        and any noise that is not in `noise`. One that is left out is zero, but ``"ET"`` then
        follows ``"TE"``, and so on. If the fields differ, give one such mapping under each of
        ``"ac"``, ``"bd"``, ``"ad"`` and ``"bc"``.
    spectra, other_spectra
        The XY of the rows and the WZ of the columns, such as ``["TT", "TE", "EE"]``. They are the
        same by default.
    rows, cols
        Weights as for `binned_kernel`. A binned covariance never holds the unbinned one.
    improved
        Replace each of `cls` by its mask-coupled form, over the mean of the two masks' product.
        That allows for the power that the mask moves along l, and from E to B.
    noise
        For each of (a, b, c, d): None, a `Noise`, or a list with the `Noise` of each split. One
        `Noise` alone stands for all four. With splits, a spectrum is the plain mean of all its
        cross-spectra whose two maps share no noise.
    purify_e, purify_b
        Whether E or B is purified, in all four fields. It implies `improved`, and is good to about
        6% for a smooth mask. `exact_covariance` does better.
    spin_kernels
        False takes the TT kernel for polarisation too, as pspy does by default.
    symmetrise
        What ⟨C D⟩ is. ``"cross"``: (C(l) D(l') + C(l') D(l)) / 2, as in NaMaster. ``"mean"``:
        (C(l) + C(l')) (D(l) + D(l')) / 4, as in pspy.
    l_cut, nest, iterations, pixel_sum
        As for `covariance_kernel`.
    options
        `method`, `device`, `threads` and `progress`, as for `coupling_kernel`.

    Returns
    -------
    numpy.ndarray
        Of shape ``([spectra], rows, [other_spectra], columns)``. A single name adds no axis.

    Notes
    -----
    In the narrow-kernel approximation, with Ξ from `covariance_kernel`,
    Cov(C̃^ab_XY(l), C̃^cd_WZ(l')) = Ξ[ac,bd] ⟨C^ac_XW C^bd_YZ⟩ + Ξ[ad,bc] ⟨C^ad_XZ C^bc_YW⟩.

    With polarisation on all four sides there is also Ξ_EB ⟨C' D'⟩, where C' = (RC + CR)/2 and R
    turns (E, B) by a quarter. With it, the covariance of white E and B is exact.

    Noise takes the place of a spectrum by making it 1, and multiplying its two masks by the
    variance and the area of each pixel. That map is always summed over its pixels, so the noise ×
    noise term is exact for spectra that are made with no iterations.

    Examples
    --------
    On the whole sky, the variance of C_l is 2 C_l² / (2l+1):

    >>> whole_sky = np.ones(12 * 8**2)
    >>> gaussian_covariance([whole_sky] * 4, {"TT": np.ones(3)}, 2, "TT").diagonal().round(4)
    array([2.    , 0.6667, 0.4   ])
    """
    known_options("gaussian_covariance", options, *KERNEL_OPTIONS, "dtype", "out")
    size = whole_number("lmax", lmax) + 1
    one_of("symmetrise", symmetrise, ("cross", "mean"))
    other_spectra = spectra if other_spectra is None else other_spectra
    names = _spectrum_names("spectra", spectra), _spectrum_names("other_spectra", other_spectra)
    skies = checked_skies(cls, size)
    total = TermSum((len(names[0]), len(names[1])), size, rows, cols)
    products = MaskProducts(masks, lmax, l_cut, nest, iterations, pixel_sum, options.get("threads"))
    noise_spectrum = functools.cache(NoiseTerms(noise, products, nest).spectrum)
    purity = Purity(purify_e, purify_b, size)
    quiet = cast(
        KernelOptions, {k: options[k] for k in options if k in ("method", "device", "threads")}
    )
    coupled = coupled_skies(skies, products, quiet) if improved or purify_e or purify_b else skies

    @functools.cache
    def source(pair: Pair, name: str | None) -> tuple[Floats, Floats]:
        """The sky's spectra or the noise's, and what the odd kernel multiplies."""
        plain, rest = (white(name, size),) * 2 if name else (skies[pair], coupled[pair])
        is_there = not name or noise is not None
        return purity.coupled(plain * is_there, rest, products, pair, quiet), turned(rest)

    for pairing, sources, kind, product in _products(source, names, purity, spin_kernels):
        if product.left.any() and product.right.any():
            wl = (
                noise_spectrum(pairing, sources)
                if any(sources)
                else products.spectrum(*PAIRINGS[pairing])
            )
            if wl is not None:
                xy, wz = names[0][product.row], names[1][product.column]
                sides = [purity.factors[[*map(COMPONENTS.index, n)]].prod(0) for n in (xy, wz)]
                total.add(wl, kind, product, symmetrise, (sides[0], sides[1]))
    keep = [0 if isinstance(given, str) else slice(None) for given in (spectra, other_spectra)]
    covariance = total.total(cast(KernelOptions, options))
    are_variances = products.label([0]) == products.label([2]) and names[0] == names[1]
    if are_variances and total.is_square and _is_one_sky(skies, products):
        CovarianceWarning.check(covariance)
    return covariance[keep[0], :, keep[1]]


def _is_one_sky(skies: dict[Pair, Floats], products: MaskProducts) -> bool:
    """Whether fields c and d could be a and b again, as far as their masks and spectra show."""
    are_autos = all((np.einsum("iil->il", skies[pair]) >= 0).all() for pair in PAIRINGS[0])
    are_mirrored = np.allclose(skies[0, 3], skies[1, 2].swapaxes(0, 1), 1e-12, 0)
    return products.label([1]) == products.label([3]) and are_autos and are_mirrored


def _spectrum_names(name: str, given: str | Sequence[str]) -> list[str]:
    names = [one_of(name, each, NAMES) for each in ([given] if isinstance(given, str) else given)]
    if not names:
        raise ValueError(f"{name} is an empty sequence")
    return names


def _products(
    source: Callable[[Pair, str | None], tuple[Floats, Floats]],
    names: tuple[list[str], list[str]], purity: Purity, spin_kernels: bool,
) -> Iterator[tuple[int, Sources, str, Term]]:  # fmt: skip
    """Each pairing, its sources, its kernel, and the product of two spectra."""
    for pairing, pairs in enumerate(PAIRINGS):
        for one, other in itertools.product((None, "t", "p"), repeat=2):
            (first, second), odd = zip(source(pairs[0], one), source(pairs[1], other), strict=True)
            for (row, xy), (column, wz) in itertools.product(*map(enumerate, names)):
                components = [COMPONENTS.index(letter) for letter in xy + wz]
                (x, w), (y, z) = ((components[i], components[j]) for i, j in pairs)
                spins = purity.has_spin[[x, w]].all(), purity.has_spin[[y, z]].all()
                polarised = int(sum(spins)) if spin_kernels else 0
                term = Term(row, column, first[x, w], second[y, z])
                yield pairing, (one, other), _KINDS[polarised], term
                if polarised == 2:
                    term = Term(row, column, odd[0][x - 1, w - 1], odd[1][y - 1, z - 1])
                    yield pairing, (one, other), "EB", term
