"""Awkward data, bad parameters and the confidence band."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skpoint import CoxFrechetRegressor


def assert_proper(model, X):
    density, quantiles = model.predict_density(X), model.predict_quantiles(X)
    assert (density >= 0).all()
    assert_allclose(np.trapezoid(density, model.grid_), 1)
    assert_allclose(np.trapezoid(model.predict(X), model.grid_), model.predict_count(X))
    edges = {"prepend": model.window_[0], "append": model.window_[1]}
    assert (np.diff(quantiles, **edges) >= 0).all()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "global"},
        {"method": "global", "debias": False},
        {"method": "global", "metric": "euclidean"},
        {"bandwidth": 0.002},
        {"bandwidth": 0.002, "kernel": "epanechnikov"},
    ],
)
def test_predictions_are_proper_far_from_the_data(rush_hour, options):
    X, y = rush_hour(30, 2)
    model = CoxFrechetRegressor(**options).fit(X, y)
    assert_proper(model, [[0.5, 0.5], [3, -3], [-1e12, 1e6], [1e12, 0]])


def test_an_empty_neighbourhood_borrows_the_nearest_rows():
    X, y = [[0], [0.1], [10], [10.1]], [[1, 2], [1, 2], [7, 8, 9], [7, 8, 9]]
    model = CoxFrechetRegressor(bandwidth=0.5, kernel="epanechnikov").fit(X, y)
    assert_allclose(model.predict_count([[2], [8], [-50], [50]]), [2, 3, 2, 3])


@pytest.mark.parametrize("metric", ["wasserstein", "euclidean"])
@pytest.mark.parametrize(
    "y", [[[3.0]], [[3.0], [], []], [[0, 0], [0], [0]], [[0, 10]] * 8, [[4], [5], [6]]]
)
def test_tiny_data_gives_proper_results(y, metric):
    X = np.arange(len(y))[:, np.newaxis]
    model = CoxFrechetRegressor(window=(0, 10), metric=metric, n_bootstrap=10).fit(X, y)
    assert_proper(model, X)
    assert np.isfinite([model.score(X, y), np.sum(model.confidence_band(X))]).all()


def test_rows_in_any_order_give_the_same_fit_despite_ties(rush_hour):
    X, y = rush_hour(count=6)
    X, y = X.round(1), [events.round() for events in y]
    first = CoxFrechetRegressor().fit(X, y)
    second = CoxFrechetRegressor().fit(X[::-1], y[::-1])
    assert_allclose(second.predict(X[:5]), first.predict(X[:5]), atol=1e-9)


def test_times_may_be_durations(rush_hour):
    X, y = rush_hour()
    plain = CoxFrechetRegressor(window=(0, 24)).fit(X, y)
    timed = CoxFrechetRegressor(window=("00:00", "24:00"), unit="min")
    timed.fit(X, [pd.to_timedelta(events, unit="h") for events in y])
    expected = plain.predict(X[:2], [11.5, 13]) / 60
    assert_allclose(timed.predict(X[:2], ["11:30", "13:00"]), expected, rtol=1e-6)


def test_scoring_refuses_events_outside_a_stated_window_only(rush_hour):
    X, y = rush_hour()
    assert np.isfinite(CoxFrechetRegressor().fit(X, y).score(X[:1], [[25.0]]))
    with pytest.raises(ValueError, match="row 0, is 25, outside window"):
        CoxFrechetRegressor(window=(0, 24)).fit(X, y).score(X[:1], [[25.0]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "linear"}, "'local' or 'global'"),
        ({"bandwidth": 0}, "bandwidth must be 'auto', a positive"),
        ({"bandwidth": [np.nan]}, "bandwidth must be"),
        ({"count_bandwidth": [1, 2]}, "count_bandwidth has 2 values but X has 1"),
        ({"debias": 1}, "'auto', True or False"),
        ({"n_quantiles": 10**9}, "<= 2000"),
        ({"n_bootstrap": 10**9}, "<= 10000"),
        ({"solver": "quick"}, "'isotonic', .*'CLARABEL'"),
        ({"slope_bounds": 3}, "a pair"),
        ({"slope_bounds": (3, None)}, "M <= 2 <= L"),
        ({"slope_bounds": (0, 1)}, "M <= 2 <= L"),
        ({"slope_bounds": (0, 5), "solver": "isotonic"}, "takes no upper bound"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        CoxFrechetRegressor(**options).fit([[0], [1]], [[1, 2], [3]])


@pytest.mark.parametrize(
    ("y", "message"), [([[], None], "no events"), ([[2], [2, 2]], "Give window")]
)
def test_data_without_a_shape_is_refused(y, message):
    with pytest.raises(ValueError, match=message):
        CoxFrechetRegressor().fit([[0], [1]], y)


def test_an_absurd_sample_is_refused():
    model = CoxFrechetRegressor("global").fit([[0], [1]], [[1], [1, 2]])
    with pytest.raises(ValueError, match="over the limit"):
        model.sample([[1e10]])


def test_bands_cover_the_truth():
    times, covered = np.linspace(0, 1, 41), []
    truth = 40 * stats.norm.pdf(times, 0.5, 0.08)
    for seed in range(12):
        rng = np.random.default_rng(seed)
        X = rng.random((60, 1))
        centres = 0.4 + 0.2 * X[:, 0] + rng.normal(0, 0.03, 60)
        y = [rng.normal(c, 0.08, rng.poisson(40)).clip(0, 1) for c in centres]
        model = CoxFrechetRegressor(
            "global", window=(0, 1), n_bootstrap=50, random_state=0
        )
        lower, upper = model.fit(X, y).confidence_band([[0.5]], times=times)
        covered.append((lower <= truth) & (truth <= upper))
        assert (upper - lower).max() < 0.5 * truth.max()
    assert np.mean(covered) > 0.88


@pytest.mark.parametrize("metric", ["wasserstein", "euclidean"])
def test_bands_nest_and_repeat(rush_hour, metric):
    X, y = rush_hour()
    y[3] = []
    model = CoxFrechetRegressor(metric=metric, n_bootstrap=30, random_state=0).fit(X, y)
    lower, upper = model.confidence_band(X[:2])
    low, high = model.confidence_band(X[:2], simultaneous=True)
    inner_low, inner_high = model.confidence_band(X[:2], 0.5)
    nested = [
        0 * low,
        low,
        lower,
        inner_low,
        model.predict(X[:2]),
        inner_high,
        upper,
        high,
    ]
    assert (np.diff(nested, axis=0) >= -1e-9).all()
    assert (np.diff(np.sum(nested, axis=(1, 2))) > 0).all()
    assert_array_equal(model.confidence_band(X[:2])[1], upper)
