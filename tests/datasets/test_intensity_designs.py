import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpoint.datasets import make_circular_events


@pytest.mark.parametrize("shape", ["smooth", "bimodal", "kinked", "stepped", np.square])
def test_true_events_follow_the_intensity(shape):
    data = make_circular_events(20_000, shape=shape, period=360, random_state=0)
    degrees = (np.arange(3600) + 0.5) / 10
    expected = data.intensity(degrees).reshape(12, -1).sum(axis=1) / 10
    assert expected.sum() == pytest.approx(20_000, rel=1e-3)
    counts = np.histogram(data.true_events, 12, (0, 360))[0]
    assert np.all(np.abs(counts - expected) < 4 * np.sqrt(expected))
    assert_allclose(data.intensity([-10, 730]), data.intensity([350, 10]))


@pytest.mark.parametrize("errors", ["laplace", "normal", "exponential", "uniform"])
def test_errors_have_the_stated_scale_and_match_those_of_the_events(errors):
    data = make_circular_events(
        5000, errors=errors, error_scale=0.02, n_errors=4000, period=24, random_state=0
    )
    assert 0 <= data.events.min() <= data.events.max() < 24
    assert data.errors.std() == pytest.approx(0.48, rel=0.06)
    moved = (data.events - data.true_events + 12) % 24 - 12
    assert stats.ks_2samp(moved, data.errors).pvalue > 0.01


def test_no_errors_and_a_seed():
    first, second = (make_circular_events(errors=None, random_state=1) for _ in "ab")
    assert first.errors is None
    assert_array_equal(first.events, second.true_events)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": "flat"}, "'smooth', 'bimodal'"),
        ({"shape": np.negative}, "non-negative"),
        ({"errors": "cauchy"}, "'laplace'"),
        ({"n_events": 0}, "n_events"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_circular_events(**arguments)
