"""The Gaussian covariance of any linear pipeline's bandpowers, from skies that are drawn here."""

import functools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._support.arrays import Array
from .._support.checks import whole_number
from .._support.foreign import Communicator, Sparse
from .._support.notices import warn
from .._support.progress import Report, part, reporter
from .._support.ranks import Ranks
from ..coupling.decoupling import CovarianceWarning
from ._skies.draws import Draws
from ._skies.folder import ObservedSkies, are_close
from ._skies.layout import Sky, SkyLike, SpectrumName, Wanted, checked_sky, last_binned
from ._skies.pairing import Skies
from .from_skies import LEAST_SKIES, SkyCovariance, estimate, warn_if_too_few
from .noise import Noise

Result = TypeVar("Result")

_USUAL_SKIES, _FIRST_SKIES, _MOST_SKIES = 200, 50, 2000


def exact_covariance(
    observe: Callable[..., SkyLike],
    cls: Mapping[str, ArrayLike] | Mapping[tuple[str, str], ArrayLike],
    weights: Sparse,
    spectra: str | Sequence[SpectrumName] | None = None,
    *,
    noise: Noise | Sequence[Noise] | None = None,
    skies: int | None = None,
    precision: float | None = None,
    seed: int = 0,
    bright_modes: int = 200,
    fields: Sequence[str] | None = None,
    splits: bool = False,
    decoupling: ArrayLike | None = None,
    folder: str | os.PathLike[str] | None = None,
    comm: Communicator = None,
    scratch: str | os.PathLike[str] | None = None,
    progress: bool | Report = False,
) -> SkyCovariance:
    """The Gaussian covariance of a pipeline's bandpowers, with no narrow-kernel approximation.

    It draws skies, passes each through your pipeline, and pairs them as `covariance_from_skies`
    does. Use it for BB and for purified fields, where `gaussian_covariance` is poor. The result is
    unbiased, and has a statistical error of its own, which it gives.

    Parameters
    ----------
    observe
        The pipeline, which must be linear. It is given a sky's harmonic coefficients, of shape
        ``(fields, coefficients)`` or for one field ``(coefficients,)``, and returns the observed
        ones. With `noise` it is called as ``observe(alm, noise)``, and adds that to its maps.
    cls
        The sky's spectra from l = 0, such as ``{"EE": ee, "BB": bb}``, or ``{("g1", "g2"): cl}``
        for fields of your own. One that is left out is zero. The fields are in the order T, E, B,
        or else that of the keys. E and B always come together.
    weights, spectra, fields, splits, decoupling, scratch, progress
        As for `covariance_from_skies`, of what `observe` returns.
    noise
        A `Noise` whose variance is a map. `observe` gets a draw of it, as the map T, or Q and U, or
        all three. A list of `Noise`, as for splits, gives a list of draws.
    skies
        How many to draw: 200 by default. With `precision` it is the most, and 2,000 by default.
    precision
        Draw until every variance has this relative error or less, such as 0.02.
    seed
        The same seed gives the same result.
    bright_modes
        The most modes to observe one by one. The brightest leak into every bin, so they would
        otherwise dominate the error.
    folder
        Keep each observed sky here, so that a run that is stopped, or asked for more, resumes.
    comm
        An mpi4py communicator, all of whose ranks make this same call and get the same result.

    Returns
    -------
    SkyCovariance

    Examples
    --------
    >>> from threej_backend import alm_to_map, bin_weights, map_to_alm
    >>> mask = np.linspace(0, 1, 12 * 8**2)
    >>> def observe(alm):
    ...     return map_to_alm(mask * alm_to_map(alm, 8, spin=2), 15, spin=2, iterations=0)
    >>> result = exact_covariance(observe, {"EE": np.ones(24)}, bin_weights([2, 9, 16]), "BB")
    >>> result.covariance.shape, bool(result.precision.max() < 0.1)
    ((2, 2), True)
    """
    if precision is not None and not 0 < precision < 1:
        raise ValueError(f"precision must lie between 0 and 1, such as 0.02, not {precision}")
    usual = _MOST_SKIES if precision else _USUAL_SKIES
    most = whole_number("skies", usual if skies is None else skies, minimum=LEAST_SKIES)
    seed, bright_modes = whole_number("seed", seed), whole_number("bright_modes", bright_modes)
    draws = Draws(cls, noise, seed, bright_modes, last_binned(weights))
    ranks, stored = Ranks(comm), None if folder is None else ObservedSkies(folder)
    report = reporter(progress, "covariance") if ranks.rank == 0 else None

    def see(*arguments: object) -> Sky:
        seen = observe(*arguments)
        shape = None if isinstance(seen, Mapping) else np.shape(seen)[splits:-1]
        names = fields or (draws.fields if shape == (len(draws.fields),) else None)
        return checked_sky("what observe returned", seen, names, splits)

    def on_the_first_rank(step: Callable[[], Result]) -> Result:
        return ranks.together(step if ranks.rank == 0 else lambda: None)[0]  # type: ignore[return-value]

    probe = on_the_first_rank(lambda: _check_linear(see, draws))
    held = Skies(probe, Wanted(probe.fields, weights, spectra, decoupling), scratch)
    if stored:
        on_the_first_rank(functools.partial(stored.open, draws.fingerprint, probe.alm))

    def observed(index: int, stop: int) -> list[Array]:
        def fresh() -> Array:
            return see(*draws.arguments(index)).alm

        return [stored.fetch(index, fresh) if stored else fresh()] if index < stop else []

    done, wanted, shown = 0, min(_FIRST_SKIES, most) if precision else most, 0.0
    while True:
        stop = draws.exact + wanted
        # How many a precision will take is not known, so each round fills half of what is left.
        bar = part(report, shown, shown := (1 + shown) / 2 if precision else 0.95)
        for start in range(done, stop, ranks.size):
            parts = ranks.gather(functools.partial(observed, start + ranks.rank, stop))
            ranks.in_step(functools.partial(_add, held, probe.fields, start, parts))
            bar((start - done) / (stop - done))
        result, done = on_the_first_rank(lambda: estimate(held, draws.exact, None)), stop
        shortfall = result.precision.max() / (precision or math.inf)
        if shortfall <= 1 or wanted == most:
            break
        # The error falls as 1/n at first, and as 1/√n in the end.
        wanted = min(math.ceil(wanted * min(1.1 * shortfall**1.5, 4)), most)
    if shortfall > 1:
        warn(
            f"{most} skies gave a precision of {result.precision.max():.1%}, not {precision:.1%}: "
            "pass more as skies=, or leave out the lowest bins, which converge last",
            CovarianceWarning,
        )
    warn_if_too_few(result.skies, result.mean.size)
    if report:
        report(1.0)
    return result


def _add(held: Skies, fields: list[str], start: int, parts: list[list[Array]]) -> None:
    for index, alm in enumerate((alm for each in parts for alm in each), start):
        held.add(f"sky {index}", Sky(alm, fields))


def _check_linear(see: Callable[..., Sky], draws: Draws) -> Sky:
    """Return one observed sky."""

    def combine(one: Array | list[Array], other: Array | list[Array]) -> object:
        return [*map(combine, one, other)] if isinstance(one, list) else 3 * one - 4 * other

    first, second = (draws.arguments(draws.exact + index) for index in (0, 1))
    mixed = see(*map(combine, first, second)).alm.copy()  # `observe` may reuse its arrays.
    probe = see(*first)
    probe = probe._replace(alm=probe.alm.copy())
    if not are_close(mixed, 3 * probe.alm - 4 * see(*second).alm, 1e-3):
        raise ValueError(
            "observe is not linear: for 3a − 4b it does not give 3 observe(a) − 4 observe(b). It "
            "must add no noise or template of its own: pass noise as noise=, and leave out the rest"
        )
    return probe
