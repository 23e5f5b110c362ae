import math

import pytest
from numpy.testing import assert_array_equal

from skpoint.datasets import make_noiseless, noiseless_function


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("m1", (2, 1), 11),
        ("m2", (0.7, 1), 4 - math.exp(-0.45)),
        ("m3", (0.5, 2), 1 / 9),
        ("m4", (0.75, 0.25), math.exp(-0.75)),
        ("m5", (0.25, 1 / 3), 0.5),
        ("m6", (0.5, 0.1), 0.5),
        ("m6", (0.5, 0.9), 0.1),
    ],
)
def test_known_values(name, point, value):
    assert noiseless_function(name, [point]) == pytest.approx([value])


def test_samples_are_exact_and_repeatable():
    X, y = make_noiseless(30, function="m3", random_state=0)
    assert_array_equal(y, noiseless_function("m3", X))
    assert_array_equal(X, make_noiseless(30, random_state=0)[0])
    assert 0 <= X.min() < X.max() <= 1


def test_bad_arguments():
    with pytest.raises(ValueError, match=r"function must be.*'m6'"):
        make_noiseless(function="m7")
    with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
        noiseless_function("m1", [0.5, 0.5])
