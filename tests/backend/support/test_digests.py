"""Inputs that differ have digests that differ."""

import numpy as np
import pytest

from threej_backend._support.digests import describe

TYPES = [order + kind for order in "<>" for kind in ("f2", "f4", "f8", "c8", "c16", "i2", "i8")]


def assert_told_apart(arrays):
    assert len(set(map(describe, arrays))) == len({each.tobytes() for each in arrays}) > 1


@pytest.mark.parametrize("dtype", TYPES)
def test_signs_and_swapped_blocks(dtype):
    rng = np.random.default_rng(TYPES.index(dtype))
    values = (100 * rng.normal(size=(3, 8192))).astype(dtype)
    arrays = [values, (-values).astype(dtype)]
    for _ in range(40):
        size = 2 ** rng.integers(13)
        flipped, swapped = (values.copy().reshape(-1, size) for _ in range(2))
        one, other = rng.choice(len(swapped), 2, replace=False)
        flipped[one] *= -1
        swapped[[one, other]] = swapped[[other, one]]
        arrays += [flipped.reshape(3, -1), swapped.reshape(3, -1)]
    assert_told_apart(arrays)


@pytest.mark.parametrize("dtype", [*TYPES, "u1", "?"])
def test_binary_masks_that_differ_in_a_few_pixels(dtype):
    rng, masks = np.random.default_rng(1), []
    for _ in range(400):
        mask = np.arange(8192) < 5000
        mask[rng.integers(4980, 5020, rng.integers(1, 5))] ^= True
        masks.append(mask.astype(dtype))
    assert_told_apart(masks)


def test_the_layout_does_not_count_but_the_meaning_does():
    values = np.random.default_rng(0).normal(size=(3, 100_000))
    assert describe(values) == describe(np.asfortranarray(values))
    others = [values.reshape(2, -1), values.view(">f8"), values.view("i8")]
    others += [np.ma.array(values, mask=values > limit) for limit in (1, 2)]
    assert len({describe(each) for each in [values, *others]}) == 6


@pytest.mark.parametrize("wrap", [lambda a: [a], lambda a: (1, [a]), lambda a: {"mask": a}])
def test_an_array_in_a_container_is_read_whole(wrap):
    one, other = np.ones((2, 5000))
    other[2500] += 1e-12
    assert describe(wrap(one)) != describe(wrap(other))
