"""The exact mean and covariance of bandpowers, as sums over a basis of skies and of noise."""

import itertools

import numpy as np

import threej_backend as tb
from tests.backend.covariance.truth import healpy, sky_columns, wick

LETTERS = {1: "T", 2: "EB", 3: "TEB"}


class Survey:
    """`fields` maps a name to (number of maps, mask, the options of each split's `Field`)."""

    def __init__(self, fields, theory, **options):
        self.spec, self.theory, self.options = fields, theory, options
        self.mask = next(iter(fields.values()))[1]
        self.channels = [(name, x) for name, (n, *_) in fields.items() for x in LETTERS[n]]
        self.limit = len(next(iter(next(iter(theory.values())).values()))) - 1

    def fields(self, maps=None):
        maps = maps or self._nothing()
        return {
            name: [
                tb.Field(each, mask, **own) for each, own in zip(maps[name], splits, strict=True)
            ]
            for name, (_, mask, splits) in self.spec.items()
        }

    def measure(self, maps=None, **options):
        return tb.power_spectra(self.fields(maps), **self.options | options)

    def columns(self, noises=None):
        """Sets of maps whose outer products add up to the covariance of the maps."""
        matrix = np.zeros((len(self.channels), len(self.channels), self.limit + 1))
        for (a, b), spectra in self.theory.items():
            for (x, y), cl in spectra.items():
                i, j = self.channels.index((a, x)), self.channels.index((b, y))
                matrix[i, j] = matrix[j, i] = cl * (
                    np.arange(len(cl)) > (1 if x + y != "TT" else -1)
                )
        yield from map(self._seen, sky_columns(matrix))
        for name, (count, _, splits) in self.spec.items():
            for k, own in enumerate(splits):
                noise = noises[name][k] if noises else own.get("noise")
                for column in self._noise_columns(noise, count) if noise else ():
                    maps = self._nothing()
                    maps[name][k] = column
                    yield maps

    def draws(self, count, noises=None):
        """Gaussian maps with that covariance."""
        columns = list(self.columns(noises))
        amounts = np.random.default_rng(0).normal(size=(count, len(columns)))
        sums = {n: np.tensordot(amounts, [each[n] for each in columns], 1) for n in self.spec}
        return [{name: list(sums[name][k]) for name in sums} for k in range(count)]

    def mean(self):
        estimator = tb.Estimator(self.fields(), **self.options)
        offset = self._call(estimator, self._nothing())
        return offset + sum(self._call(estimator, maps) - offset for maps in self.columns())

    def covariance(self, noises=None):
        """By Wick's theorem, from healpy's transforms. Only the decoupling is the estimator's."""
        estimator = tb.Estimator(self.fields(), **self.options)
        empty = self.measure(covariance=None)
        weights = tb.bin_weights(next(iter(empty.values())).edges).toarray()
        rows = [
            (n, k, x)
            for n, (c, _, s) in self.spec.items()
            for k in range(len(s))
            for x in LETTERS[c]
        ]
        spectra = [
            [
                (rows.index((a, i, x)), rows.index((b, j, y)))
                for i, j in itertools.product(*(range(len(self.spec[n][2])) for n in (a, b)))
                if a != b or i != j or len(self.spec[a][2]) == 1
            ]
            for a, b, (x, y) in empty.labels
        ]
        lmax, rng, binned, decoupled = weights.shape[1] - 1, np.random.default_rng(0), [], []
        for _ in range(len(empty.data_vector) + 20):
            maps = {n: list(rng.normal(size=np.shape(each))) for n, each in self._nothing().items()}
            alms = self._observed(maps, lmax)
            cls = [np.mean([healpy.alm2cl(alms[i], alms[j]) for i, j in s], 0) for s in spectra]
            binned.append((cls @ weights.T).ravel())
            decoupled.append(self._call(estimator, maps) - empty.data_vector)
        decoupling = np.linalg.lstsq(binned, decoupled, rcond=None)[0].T
        assert np.allclose(binned @ decoupling.T, decoupled, 0, 1e-9 * np.abs(decoupled).max())
        columns = [self._observed(maps, lmax) for maps in self.columns(noises)]
        coupled = wick(columns, weights, spectra)[0].reshape(decoupling.shape)
        return decoupling @ coupled @ decoupling.T

    def _nothing(self):
        return {
            name: [np.zeros((count, *self.mask.shape)) for _ in splits]
            for name, (count, _, splits) in self.spec.items()
        }

    def _call(self, estimator, maps):
        return estimator({n: each if each[1:] else each[0] for n, each in maps.items()}).data_vector

    def _synthesis(self, alm):
        scalar = [tb.alm_to_map(alm[0], self.mask)] if len(alm) != 2 else []
        polarised = tb.alm_to_map(alm[-2:], self.mask, spin=2) if len(alm) > 1 else []
        return np.array([*scalar, *polarised])

    def _seen(self, alm):
        l, maps = healpy.Alm.getlm(self.limit)[0], {}
        for name, (_, _, splits) in self.spec.items():
            own = alm[[each == name for each, _ in self.channels]]
            maps[name] = [self._synthesis(own * s.get("beam", l**0)[l]) for s in splits]
        return maps

    def _noise_columns(self, noise, count):
        shape = count, *self.mask.shape
        variances = [noise.t if letter == "T" else noise.p for letter in LETTERS[count]]
        levels = np.sqrt([each * np.ones(self.mask.shape) for each in variances])
        spectrum = np.ones(self.limit + 2) if noise.spectrum is None else noise.spectrum
        yield from np.eye(levels.size).reshape(-1, *shape) * levels * np.sqrt(spectrum[-1])
        excess = (spectrum - spectrum[-1])[: self.limit + 1] * 4 * np.pi / self.mask.size
        for alm in sky_columns(np.eye(count)[..., None] * excess):
            yield levels * self._synthesis(alm)

    def _observed(self, maps, lmax):
        alms = []
        for name, (count, mask, _) in self.spec.items():
            for each in maps[name]:
                if not each.any():
                    alms += [np.zeros(healpy.Alm.getsize(lmax), complex)] * count
                    continue
                alms += [healpy.map2alm(mask * each[0], lmax, iter=0)] if count != 2 else []
                alms += healpy.map2alm_spin(mask * each[-2:], 2, lmax) if count > 1 else []
        return alms
