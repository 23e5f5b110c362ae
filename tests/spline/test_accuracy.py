"""The default fit against known functions and against scipy's interpolants."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from skpoint import NoiselessSplineRegressor
from skpoint.datasets import make_noiseless, noiseless_function

GRID = np.indices((51, 51)).reshape(2, -1).T / 50


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def uniform(n, d, seed=0):
    return np.random.default_rng(seed).uniform(size=(n, d))


def best_rbf_error(X, function, new):
    return min(
        rms(RBFInterpolator(X, function(X), kernel=kernel)(new) - function(new))
        for kernel in ("thin_plate_spline", "quintic")
    )


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("m1", 1e-12),
        ("m2", 1e-4),
        ("m3", 4e-3),
        ("m4", 7e-5),
        ("m5", 8e-4),
        ("m6", 0.1),
    ],
)
def test_the_papers_functions_from_100_points(name, target):
    errors = []
    for seed in range(5):
        X, y = make_noiseless(100, function=name, random_state=seed)
        spline = NoiselessSplineRegressor().fit(X, y)
        errors.append(
            np.abs(spline.predict(GRID) - noiseless_function(name, GRID)).max()
        )
        assert spline.tolerance_ == np.abs(spline.predict(X) - y).max()
        assert spline.tolerance_ <= spline.precision_ < 1e-5
    assert np.median(errors) < target


def test_a_polynomial_comes_back_with_its_own_degrees():
    X = uniform(80, 3)
    spline = NoiselessSplineRegressor().fit(X, X[:, 0] ** 3 - X[:, 0] * X[:, 1] + 2)
    assert spline.degree_.tolist() == [3, 1, 0]
    assert spline.n_intervals_.tolist() == [1, 1, 1]


@pytest.mark.parametrize(
    ("d", "function", "ratio"),
    [
        (1, lambda X: np.abs(X[:, 0] - 0.4), 1.0),
        (2, lambda X: np.linalg.norm(X - 0.4, axis=1), 0.7),
        (2, lambda X: np.abs(X[:, 0] + X[:, 1] - 0.9), 0.5),
        (3, lambda X: np.abs(X - 0.5).sum(axis=1), 0.5),
        (5, lambda X: np.sin(3 * X[:, 0] * X[:, 1]) + X[:, 2] ** 2 + X[:, 3], 0.1),
        (10, lambda X: np.exp(X.mean(axis=1)) * np.sin(2 * X[:, 0]), 0.5),
    ],
    ids=["kink", "tip", "oblique", "additive", "five columns", "ten columns"],
)
def test_it_beats_radial_basis_functions(d, function, ratio):
    X, new = uniform(160, d), uniform(1000, d, seed=1)
    spline = NoiselessSplineRegressor().fit(X, function(X))
    error = rms(spline.predict(new) - function(new))
    assert error < ratio * best_rbf_error(X, function, new)


def layouts():
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 30)
    yield "grid", np.indices((12, 12)).reshape(2, -1).T / 11
    tracks = [np.c_[t, c + 0.03 * np.sin(7 * t + 9 * c)] for c in np.linspace(0, 1, 6)]
    yield "tracks", np.concatenate(tracks)
    clusters = rng.uniform(0.1, 0.9, (8, 1, 2)) + rng.normal(0, 0.03, (8, 25, 2))
    yield "clusters", clusters.reshape(-1, 2)
    X = uniform(220, 2)
    yield "hole", X[np.linalg.norm(X - 0.5, axis=1) > 0.3]


@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in layouts()])
def test_gaps_in_the_points_are_bridged(X):
    def function(X):
        return noiseless_function("m5", X)

    spline = NoiselessSplineRegressor().fit(X, function(X))
    error = rms(spline.predict(GRID) - function(GRID))
    assert error < best_rbf_error(X, function, GRID)


def test_a_column_that_spans_five_decades():
    X, new = uniform(120, 2), uniform(500, 2, seed=1) * 0.9 + 0.05

    def stretch(X):
        return np.c_[10 ** (-5 * X[:, 0]), X[:, 1]]

    spline = NoiselessSplineRegressor().fit(stretch(X), X[:, 0] * (1 + X[:, 1]))
    assert rms(spline.predict(stretch(new)) - new[:, 0] * (1 + new[:, 1])) < 1e-3


def test_loo_error_is_near_that_of_refitting():
    X = uniform(40, 2)
    y = np.linalg.norm(X - 0.4, axis=1) + np.abs(X[:, 0] - 0.7)
    residuals = [
        NoiselessSplineRegressor()
        .fit(np.delete(X, i, axis=0), np.delete(y, i))
        .predict(X[[i]])
        - y[i]
        for i in range(len(X))
    ]
    ratio = NoiselessSplineRegressor().fit(X, y).loo_error_ / rms(np.array(residuals))
    assert 1 / 3 < ratio < 3
