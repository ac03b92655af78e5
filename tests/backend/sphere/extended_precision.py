"""The iterated transform of a scalar map, written out in long doubles."""

import numpy as np


def harmonics(theta, lmax):
    """For each l, λ_lm(θ) at [m, ring] for m ≤ l."""
    x, sine = np.cos(theta), np.sin(theta)
    before = np.zeros((0, len(x)), np.longdouble)
    current = np.full((1, len(x)), (4 * np.arccos(np.longdouble(-1))) ** -0.5)
    for l in np.arange(1, lmax + 2, dtype=np.longdouble):
        yield current
        m = np.arange(l)[:, None]
        following = x * current
        following[:-1] -= np.sqrt(((l - 1) ** 2 - m[:-1] ** 2) / (4 * (l - 1) ** 2 - 1)) * before
        following /= np.sqrt((l**2 - m**2) / (4 * l**2 - 1))
        corner = -np.sqrt((2 * l + 1) / (2 * l)) * sine * current[-1]
        before, current = current, np.vstack([following, corner])


def iterated_transform(values, rings, lmax, iterations):
    theta, m = rings.theta.astype(np.longdouble), np.arange(lmax + 1)
    pixels = np.split(values.astype(np.longdouble), np.cumsum(rings.nphi)[:-1])
    phases = np.exp(1j * np.outer(m, rings.phi0.astype(np.longdouble)))
    alm = np.zeros((lmax + 1, lmax + 1), np.clongdouble)
    for _ in range(iterations + 1):
        leg = np.zeros_like(phases)
        for l, table in enumerate(harmonics(theta, lmax)):
            leg[: l + 1] += alm[: l + 1, l, None] * table
        leg *= phases * np.where(m, 2, 1)[:, None]
        for ring, given in enumerate(pixels):
            folded = np.zeros(len(given), np.clongdouble)
            np.add.at(folded, m % len(given), leg[:, ring])
            residual = given - np.fft.ifft(folded, norm="forward").real
            leg[:, ring] = np.fft.fft(residual)[m % len(given)] * rings.weights[ring]
        leg /= phases
        for l, table in enumerate(harmonics(theta, lmax)):
            alm[: l + 1, l] += (leg[: l + 1] * table).sum(axis=1)
    return alm[np.triu_indices(lmax + 1)].astype(complex)
