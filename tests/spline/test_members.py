"""Gradients, the scipy form, extrapolation and several outputs."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skpoint import NoiselessSplineRegressor
from skpoint.datasets import make_noiseless, noiseless_function


def sample(n, d, seed=0):
    X = np.random.default_rng(seed).uniform(size=(n, d))
    y = np.abs(X[:, 0] - 0.5) ** 1.5 + np.sin(X.sum(axis=1))
    return 5 + X * np.arange(1, d + 1), y


@pytest.fixture(scope="module", params=[1, 2, 3, 4])
def fitted(request):
    X, y = sample(40, request.param)
    return NoiselessSplineRegressor().fit(X, y), sample(30, request.param, seed=1)[0]


def test_scipy_gives_the_same_function_and_gradient(fitted):
    spline, X = fitted
    X, scipy_form = np.clip(X, *spline.bounds_.T), spline.to_ndbspline()
    assert list(scipy_form.k) == spline.degree_.tolist()
    assert_allclose(scipy_form(X), spline.predict(X), atol=1e-7)
    slopes = [scipy_form(X, nu=order) for order in np.eye(X.shape[1], dtype=int)]
    assert_allclose(spline.predict_gradient(X), np.transpose(slopes), atol=1e-5)


def test_the_gradient_holds_outside_the_box_too(fitted):
    spline, X = fitted
    X, step = X.mean(axis=0) + 1.4 * (X - X.mean(axis=0)), 1e-4
    slopes = [
        (spline.predict(X + move) - spline.predict(X - move)) / (2 * step)
        for move in step * np.eye(X.shape[1])
    ]
    assert_allclose(spline.predict_gradient(X), np.transpose(slopes), atol=2e-3)


def test_far_extrapolation_is_tame(fitted):
    spline, X = fitted
    signs = np.sign(X - X.mean(axis=0))
    assert np.abs(spline.predict(np.r_[100 * signs, 1e300 * signs])).max() < 4


def test_a_pickle_predicts_the_same(fitted):
    spline, X = fitted
    assert_array_equal(pickle.loads(pickle.dumps(spline)).predict(X), spline.predict(X))


def test_just_outside_the_box_the_spline_goes_on():
    spline = NoiselessSplineRegressor(bounds=(0, 1)).fit(
        *make_noiseless(60, function="m1", random_state=0)
    )
    X = [[1.04, 0.5], [-0.03, -0.03]]
    assert_allclose(spline.predict(X), noiseless_function("m1", X), atol=1e-12)


def test_the_other_ways_to_extrapolate():
    X, y = make_noiseless(30, function="m1", random_state=0)
    clip, nan, strict = (
        NoiselessSplineRegressor(bounds=(0, 1), extrapolation=way).fit(X, y)
        for way in ("clip", "nan", "raise")
    )
    new = [[1.0, 0.5], [1.5, 0.5]]
    assert_allclose(clip.predict(new), [1.375, 1.375])
    assert_allclose(clip.predict_gradient(new), [[3, 2.25], [0, 2.25]])
    assert_allclose(nan.predict(new), [1.375, np.nan])
    assert np.isnan(nan.predict_gradient(new)[1]).all()
    assert_allclose(strict.predict(new[:1]), [1.375])
    with pytest.raises(ValueError, match=r"1\.5 in row 1, column 0"):
        strict.predict(new)


def test_each_output_is_as_accurate_as_on_its_own():
    X, _ = make_noiseless(80, random_state=0)
    new = make_noiseless(300, random_state=1)[0] * 0.8 + 0.1

    def outputs(X):
        columns = [noiseless_function(name, X) for name in ("m1", "m4", "m6")]
        return np.column_stack([*columns, np.ones(len(X))]) * [1e9, 1e-9, 1, 1]

    together = NoiselessSplineRegressor().fit(X, outputs(X))
    errors = np.abs(together.predict(new) - outputs(new)).max(axis=0)
    for k, y in enumerate(outputs(X).T):
        alone = NoiselessSplineRegressor().fit(X, y).predict(new) - outputs(new)[:, k]
        assert errors[k] <= 2 * np.abs(alone).max() + 1e-12 * np.abs(y).max()
    assert together.predict_gradient(new).shape == (300, 4, 2)
    assert together.tolerance_.shape == together.loo_error_.shape == (4,)
    assert_allclose(together.to_ndbspline()(new), together.predict(new), rtol=1e-7)


def test_a_single_output_keeps_its_column():
    X, y = make_noiseless(20, random_state=0)
    assert NoiselessSplineRegressor().fit(X, y[:, None]).predict(X).shape == (20, 1)
