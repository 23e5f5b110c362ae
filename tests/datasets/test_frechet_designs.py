import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpoint.datasets import make_cox_regression

P = np.linspace(0.05, 0.95, 19)


@pytest.mark.parametrize("design", ["local", "global", "shift"])
def test_the_truth_is_the_mean_of_the_rows(design):
    X, y, truth = make_cox_regression(
        1500, design=design, count_scale=200, return_truth=True, random_state=0
    )
    rows = np.array([np.quantile(events, P) for events in y])
    line = np.polyfit(X[:, 0], rows, 1)
    ends = [[0.2], [0.8]]
    expected = truth.quantiles(ends, P, linear=True)
    assert_allclose(line[0] * ends + line[1], expected, atol=0.025)
    assert_allclose(truth.quantiles(ends, P), expected, atol=0.01)
    assert np.mean(list(map(len, y))) == pytest.approx(truth.count(X).mean(), rel=0.01)
    times = np.linspace(0, 1, 4001)
    assert_allclose(np.trapezoid(truth.density(ends, times), times), 1, atol=0.01)


def test_shifted_normals_average_to_a_normal():
    truth = make_cox_regression(1, design="shift", return_truth=True)[2]
    times = np.linspace(0.35, 0.65, 7)
    assert_allclose(
        truth.density([[0.5]], times)[0], stats.norm.pdf(times, 0.5, 0.05), 1e-3
    )


def test_the_default_count_grows_as_in_the_paper_and_repeats():
    (_, first), (_, second) = (make_cox_regression(32, random_state=1) for _ in "ab")
    assert_array_equal(np.concatenate(first), np.concatenate(second))
    assert np.mean(list(map(len, first))) == pytest.approx(40 * 16 * 1.1, rel=0.08)


@pytest.mark.parametrize(
    "options", [{"design": "V-B"}, {"count_scale": 0}, {"n_samples": 10**5}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_cox_regression(**options)
