"""Properties that hold for any data, searched by Hypothesis."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

from skpoint import (
    CircularIntensityDeconvolver,
    CoxFrechetRegressor,
    DispersalDensityEstimator,
    FourierIntensityEstimator,
    NoiselessSplineRegressor,
)

# Warnings about weak or tiny data are expected; numerical ones still fail.
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def examples(n):
    return settings(max_examples=n, derandomize=True, deadline=None, database=None)


generators = st.integers(0, 2**32).map(np.random.default_rng)
scales = st.floats(-6, 6).map(lambda power: 10**power)
shifts = st.floats(-1e4, 1e4)  # in units of the scale
changes = given(rng=generators, scale=scales, shift=shifts)


def assert_same(actual, expected, tolerance=1e-4):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def assert_proper(curve, grid, mass):
    assert curve.min() >= 0
    assert_allclose(trapezoid(curve, grid), mass, rtol=5e-3)


@examples(6)
@changes
def test_dispersal(rng, scale, shift):
    parents = rng.uniform(0, 300, 200)
    events = parents + rng.gamma(5, 0.1, 200)
    fitted = DispersalDensityEstimator(parents).fit(events)
    moved = DispersalDensityEstimator(scale * (rng.permutation(parents) + shift))
    moved.fit(scale * (rng.permutation(events) + shift))
    grid = np.linspace(*fitted.support_, 4001)[1:-1]
    assert_same(scale * moved.predict(scale * grid), fitted.predict(grid))
    assert_proper(fitted.predict(grid), grid, 1)
    assert np.all(np.diff(fitted.quantile(np.linspace(0, 1, 101))) >= 0)


@examples(6)
@changes
def test_circular(rng, scale, shift):
    errors = rng.laplace(0, 0.02, 200)
    events = rng.normal(0.3, 0.1, 500) + rng.laplace(0, 0.02, 500)
    fitted = CircularIntensityDeconvolver(errors, period=1).fit(events)
    grid = np.linspace(0, 1, 1001)
    curve = fitted.predict(grid)
    assert_proper(curve, grid, 500)
    moved = CircularIntensityDeconvolver(scale * errors[::-1], period=scale)
    moved.fit(scale * rng.permutation(events))
    assert_same(scale * moved.predict(scale * grid), curve)
    assert_same(fitted.fit(events + shift).predict(grid + shift), curve, 1e-3)


@examples(6)
@changes
def test_fourier(rng, scale, shift):
    events = rng.beta(1, 3, 300)
    fitted = FourierIntensityEstimator().fit(events)
    moved = FourierIntensityEstimator().fit(scale * (rng.permutation(events) + shift))
    grid = np.linspace(*fitted.window_, 2001)[1:-1]
    assert_same(scale * moved.predict(scale * (grid + shift)), fitted.predict(grid))
    assert_proper(fitted.predict(grid), grid, 300)


@examples(6)
@changes
def test_spline(rng, scale, shift):
    X, points = rng.uniform(size=(50, 2)), rng.uniform(0.2, 0.8, (20, 2))
    y, order = np.sin(4 * X[:, 0]) / (1 + X[:, 1]), rng.permutation(50)
    expected = NoiselessSplineRegressor().fit(X, y).predict(points)
    stretch = np.array([scale, 1 / scale])
    moved = NoiselessSplineRegressor().fit(
        stretch * (X + shift)[order], scale * y[order]
    )
    assert_same(moved.predict(stretch * (points + shift)) / scale, expected)


@examples(6)
@changes
def test_frechet(rng, scale, shift):
    X, order, points = rng.uniform(size=(40, 1)), rng.permutation(40), [[0.2], [3.0]]
    y = [rng.beta(2 + 4 * x, 3, rng.poisson(10 + 20 * x)) for x in X[:, 0]]
    fitted = CoxFrechetRegressor().fit(X, y)
    moved = CoxFrechetRegressor()
    moved.fit((X[order] + shift) / scale, [scale * (y[i][::-1] + shift) for i in order])
    curves = fitted.predict(points)
    assert_same(scale * moved.predict(np.add(points, shift) / scale), curves)
    assert_proper(curves, fitted.grid_, fitted.predict_count(points))
    assert np.all(np.diff(fitted.predict_quantiles(points)) >= 0)


values = st.sampled_from([0.0, 1.0, 1.0 + 1e-15, 0.5, -3.0, 1e-9, 1e9])
tiny = st.lists(values, max_size=5)


def fits_or_explains(estimator, X, y=None):
    try:
        estimator.fit(X, y)
    except (ValueError, TypeError) as error:
        # A message of ours names an argument; one from deep in numpy does not.
        if not set(re.findall(r"\w+", str(error))) & {
            "X",
            "y",
            *estimator.get_params(),
        }:
            raise
    else:
        assert np.isfinite(estimator.predict(X)).all()
        assert y is not None or np.isfinite(estimator.score(X))


@examples(40)
@given(tiny, tiny)
def test_tiny_or_degenerate_events(events, side):
    fits_or_explains(DispersalDensityEstimator(side), events)
    fits_or_explains(CircularIntensityDeconvolver(side or None, period=1), events)
    fits_or_explains(FourierIntensityEstimator(), events)


@examples(40)
@given(st.lists(st.tuples(values, values, values, tiny), max_size=5))
def test_tiny_or_degenerate_rows(rows):
    X = np.reshape([row[:2] for row in rows], (-1, 2))
    fits_or_explains(NoiselessSplineRegressor(), X, [row[2] for row in rows])
    for method in ("local", "global"):
        fits_or_explains(CoxFrechetRegressor(method), X, [row[3] for row in rows])
