"""One small, clean problem for each estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from sklearn.base import clone

import skpoint


@dataclass
class Problem:
    estimator: Any
    X: np.ndarray
    y: Any
    points: np.ndarray  # where to predict
    grid: dict  # two values of the smoothing parameter

    def fit(self, **parameters):
        return clone(self.estimator).set_params(**parameters).fit(self.X, self.y)


def dispersal(rng):
    parents = rng.uniform(0, 200, 200)
    X = (parents + rng.gamma(6, 0.1, 200))[:, None]
    estimator = skpoint.DispersalDensityEstimator(parents, support=(0, 2))
    points = np.linspace(0, 2, 9)[:, None]
    return Problem(estimator, X, None, points, {"bandwidth": [0.1, 0.3]})


def circular(rng):
    X = (rng.normal(9, 2, 400) + rng.laplace(0, 0.5, 400))[:, None] % 24
    estimator = skpoint.CircularIntensityDeconvolver(
        rng.laplace(0, 0.5, 300), period=24
    )
    points = np.linspace(0, 24, 9)[:, None]
    return Problem(estimator, X, None, points, {"dimension": [2, 4]})


def fourier(rng):
    X = 10 * rng.beta(2, 3, (400, 1))
    estimator = skpoint.FourierIntensityEstimator((0, 10))
    points = np.linspace(0, 10, 9)[:, None]
    return Problem(estimator, X, None, points, {"dimension": [2, 4]})


def spline(rng):
    X = rng.uniform(0, 1, (60, 2))
    y = np.sin(3 * X[:, 0]) + 0.1 * np.exp(X[:, 1])
    points = rng.uniform(0.1, 0.9, (9, 2))
    estimator = skpoint.NoiselessSplineRegressor()
    return Problem(estimator, X, y, points, {"n_intervals": [8, 12]})


def frechet(rng):
    X = rng.uniform(0, 1, (60, 2))
    y = [24 * rng.beta(2 + 6 * x, 4, rng.poisson(20 + 40 * x)) for x in X[:, 0]]
    points = rng.uniform(0.1, 0.9, (9, 2))
    estimator = skpoint.CoxFrechetRegressor(window=(0, 24))
    return Problem(estimator, X, y, points, {"bandwidth": [0.3, 0.6]})


def problem_fixture(*makers):
    @pytest.fixture(params=makers, ids=lambda maker: maker.__name__)
    def fixture(request):
        return request.param(np.random.default_rng(0))

    return fixture


problem = problem_fixture(dispersal, circular, fourier, spline, frechet)
event_problem = problem_fixture(dispersal, circular, fourier)
intensity_problem = problem_fixture(circular, fourier)
regression_problem = problem_fixture(spline, frechet)
banded_problem = problem_fixture(dispersal, circular, fourier, frechet)
