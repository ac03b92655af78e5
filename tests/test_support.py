import numpy as np
import pytest

from tests.support import assert_agrees


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ([np.inf, 2], [np.inf, 1]),
        ([5.0, 1], [np.inf, 1]),
        ([-np.inf, 1], [np.inf, 1]),
        ([np.inf, 1], [5.0, 1]),
        ([np.nan, 1], [5.0, 1]),
        ([5.0, 1], [np.nan, 1]),
    ],
)
def test_values_that_are_not_finite_hide_no_difference(ours, theirs):
    assert_agrees(theirs, theirs)
    with pytest.raises(AssertionError):
        assert_agrees(ours, theirs)
