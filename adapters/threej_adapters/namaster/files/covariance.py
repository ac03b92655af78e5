"""NaMaster's FITS format for an `NmtCovarianceWorkspace`."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from ..kernels import FAMILIES, PAIRINGS, Held, Kernels, one_for_each
from . import spectra as spectra_file
from .fits import HDU, Header, reading, write_extensions, write_square, writing
from .spectra import Row

#: By term (signal, SN, NS or NN), and then by family and pairing.
KernelsByTerm = dict[str, dict[tuple[str, str], Kernels]]

_PRIMARY = "CWSP_PRIMARY"
_ROWS_PER_WRITE = 64


def write_covariance(
    path: str, header: dict[str, int], kernels: KernelsByTerm,
    compact: bool | None, failure: type[Exception],
) -> None:  # fmt: skip
    keys = {name.upper(): value for name, value in header.items()}
    images = {
        name: kernels[term][key]
        for name, (term, key) in _image_names(kernels).items()
        if key in kernels[term]
    }
    recipes = {name: each.recipes[0] for name, each in images.items() if each.recipes}
    is_described = len(recipes) == len(images)
    compact, samples = spectra_file.is_compact(compact, is_described), {}
    with writing(path, failure) as stream:
        if compact:
            spectra_file.write_compact_primary(stream)
        else:
            # The host would not miss the last kernels of a file that was cut between two.
            write_square(stream, _PRIMARY, 1, [np.ones((1, 1))], **keys, TJIMAGES=len(images))
            for each, run in itertools.groupby(images, images.__getitem__):
                (kernel,) = each.contract()
                for name in run:
                    starts = range(0, len(kernel), _ROWS_PER_WRITE)
                    chunks = (kernel[at : at + _ROWS_PER_WRITE] for at in starts)
                    samples[name] = write_square(stream, name, len(kernel), chunks)
                del kernel
        if is_described:
            rows = [Row(name, samples.get(name, ""), recipes[name], np.ones(1)) for name in images]
            write_extensions(stream, [spectra_file.spectra_table(rows, _PRIMARY, keys)])


def read_covariance(
    path: str, terms: Iterable[str], families: Callable[[Header, str], Iterable[str]],
    failure: type[Exception],
) -> tuple[Header, KernelsByTerm]:  # fmt: skip
    """The header and the kernels. `families(header, pairing)` are those that must be there."""
    kernels: KernelsByTerm = {term: {} for term in terms}
    with reading(path, failure) as hdus:
        header = spectra_file.keys_of(hdus, _PRIMARY)
        lmax, rows = header["LMAX"], spectra_file.read_spectra(hdus) or []
        if sum(hdu.name.startswith("XI") for hdu in hdus) < header.get("TJIMAGES", 0):
            raise ValueError("it is cut short")
        made = one_for_each([row.recipe for row in rows], lmax)
        described = {row.image: each for row, each in zip(rows, made, strict=True)}
        names = _image_names(kernels)
        present = {*described, *(hdu.name for hdu in hdus)} & set(names)
        begun = {(term, key[1]) for term, key in map(names.__getitem__, present)}
        for name, (term, (family, pairing)) in names.items():
            if family not in families(header, pairing) or (term and (term, pairing) not in begun):
                continue
            if name not in present:
                raise ValueError(f"it is cut short, and lacks {name}")
            kernels[term][family, pairing] = described.get(name) or _read_image(hdus[name], lmax)
    return header, kernels


def _image_names(terms: Iterable[str]) -> dict[str, tuple[str, tuple[str, str]]]:
    """In the host's order."""
    return {
        f"XI{term}{family}_{pairing}": (term, (family, pairing))
        for term, family, pairing in itertools.product(terms, FAMILIES, PAIRINGS)
    }


def _read_image(image: HDU, lmax: int) -> Held:
    if image.shape != (lmax + 1, lmax + 1):
        raise ValueError(f"{image.name} has shape {image.shape}, and LMAX is {lmax}")
    return Held([np.asarray(image.section[:], dtype=float)])
