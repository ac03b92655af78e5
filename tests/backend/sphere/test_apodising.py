import numpy as np
import pytest

from tests.support import assert_agrees, need
from threej_backend import MaskWarning, apodise

healpy = need("healpy")


def random_mask(nside, rng):
    """Patches, scattered holes or a few islands, with weights."""
    size = 12 * nside**2
    waves = np.sin(rng.normal(size=(3, 3)) * 3 @ healpy.pix2vec(nside, np.arange(size))).sum(0)
    is_open = [waves > 0, rng.random(size) > 0.01, rng.random(size) > 0.9][rng.integers(3)]
    return is_open * rng.uniform(1, 2, size)


def by_every_pair(mask, degrees, shape):
    vectors = np.transpose(healpy.pix2vec(healpy.get_nside(mask), np.arange(len(mask))))
    gaps = 1 - (vectors @ vectors[mask <= 0].T).max(axis=1, initial=-1)
    x = np.sqrt(np.clip(gaps / (1 - np.cos(np.radians(degrees))), 0, 1))
    factor = (
        x - np.sin(2 * np.pi * x) / (2 * np.pi) if shape == "C1" else np.sin(np.pi * x / 2) ** 2
    )
    return mask * factor


@pytest.mark.parametrize("seed", range(24))
def test_against_a_search_of_every_pair(seed):
    rng = np.random.default_rng(seed)
    mask = random_mask([1, 2, 7, 12, 16, 20][seed % 6], rng)
    degrees, shape = rng.choice([8, 20, 60, 180]), rng.choice(["C1", "C2"])
    assert_agrees(apodise(mask, degrees, shape), by_every_pair(mask, degrees, shape))


@pytest.mark.parametrize("shape", ["C1", "Smooth"])
def test_order_threads_types_and_markers_change_nothing(shape):
    mask = random_mask(32, np.random.default_rng(1)).astype(np.float32).astype(float)
    before, expected = mask.copy(), apodise(mask, 5, shape, threads=1)
    for form in (
        mask,
        mask.astype(">f4"),
        list(mask),
        np.repeat(mask, 2)[::2],
        np.where(mask, mask, healpy.UNSEEN),
        np.ma.array(mask + (mask == 0), mask=mask == 0),
    ):
        assert np.array_equal(apodise(form, np.uint8(5), shape, threads=3), expected)
    nested = apodise(healpy.reorder(mask, r2n=True), 5, shape, nest=True)
    assert np.array_equal(healpy.reorder(nested, n2r=True), expected)
    assert np.array_equal(mask, before)


def test_nothing_to_taper():
    mask = np.arange(768) % 3 * 1.0
    assert np.array_equal(apodise(mask, 0), mask) and apodise(mask, 0) is not mask
    for flat in np.ones(768), np.zeros(768):
        assert np.array_equal(apodise(flat, 30), flat)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.ones(768), -1), "degrees"),
        ((np.ones(768), np.nan), "degrees"),
        ((np.ones(768), "3"), "degrees"),
        ((np.ones(768), 3, "c1"), "shape must be one of"),
        ((np.ones(700), 3), "HEALPix"),
        ((np.full(768, np.nan), 3), "NaN"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        apodise(*arguments)


def test_a_car_mask_is_refused():
    enmap = need("pixell.enmap")
    with pytest.raises(ValueError, match="only a HEALPix mask"):
        apodise(enmap.ones(*enmap.fullsky_geometry(res=np.deg2rad(10))), 20)


def test_a_width_in_radians_gets_a_warning():
    mask = np.arange(3072) < 1500
    with pytest.warns(MaskWarning, match="leaves the edges sharp"):
        assert np.array_equal(apodise(mask, np.radians(10)), mask)
