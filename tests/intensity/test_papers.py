"""Kroll's estimators against slow transcriptions of their formulas."""

import cmath
import math
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skpoint import CircularIntensityDeconvolver, FourierIntensityEstimator
from skpoint.datasets import make_circular_events

T = np.linspace(0, 1, 23)


def e(j, t):
    return cmath.exp(2j * math.pi * j * t)


class Deconvolution:
    """Equation (7), and Sections 4.1 and 4.2."""

    def __init__(self, events, errors, n, s=0):
        self.n, self.m = n, len(errors)
        self.ell = cache(lambda j: sum(e(j, -y) for y in events) / n)
        self.f = cache(lambda j: sum(e(j, -y) for y in errors) / len(errors))
        self.omega = lambda j: abs(j) ** (2 * s) if j else 1

    def passes(self, j):
        return abs(self.f(j)) ** 2 >= 1 / self.m

    def coef(self, j):
        return self.ell(j) / self.f(j) if self.passes(j) else 0

    def curve(self, k):
        return [sum(self.coef(j) * e(j, t) for j in range(-k, k + 1)).real for t in T]

    def select(self, constant, inflation, power, offset, least_power):
        n, m = self.n, self.m

        def first(fails, most):
            return next((j - 1 for j in range(1, most + 1) if fails(j)), most)

        def criterion(k):
            worst = max(inflation(j) for j in range(k + 1))
            delta = (2 * k + 1) * worst * math.log(max(worst, k + offset))
            delta /= math.log(k + offset)
            terms = (self.omega(j) * abs(self.coef(j)) ** 2 for j in range(-k, k + 1))
            return -sum(terms) + constant * max(self.ell(0).real, 1) * delta / n

        by_n = first(
            lambda j: power(j) / (2 * j + 1) < math.log(n + offset) * self.omega(j) / n,
            n,
        )
        by_m = first(lambda j: power(j) < least_power, m)
        return min(range(min(by_n, by_m) + 1), key=criterion)

    def fully_adaptive(self, constant):
        def power(j):
            return abs(self.f(j)) ** 2

        def inflation(j):
            return self.omega(j) / power(j) if self.passes(j) else 0

        return self.select(constant, inflation, power, 4, math.log(self.m) / self.m)

    def partially_adaptive(self, constant, alpha, d):
        least = 640 * d * math.log(self.m + 1) / self.m
        return self.select(
            constant * d, lambda j: self.omega(j) / alpha(j), alpha, 3, least
        )


def test_series_drops_frequencies_that_the_errors_do_not_show():
    data = make_circular_events(300, errors="normal", n_errors=40, random_state=0)
    paper = Deconvolution(data.events, data.errors, n=6)
    assert not all(map(paper.passes, range(21)))
    model = CircularIntensityDeconvolver(
        data.errors, dimension=20, n_realizations=6, nonnegative=False
    ).fit(data.events)
    assert_allclose(model.coef_, [paper.coef(j) for j in range(21)], atol=1e-9)
    assert_allclose(model.predict(T), paper.curve(20), atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*cap binds")
def test_fully_adaptive_rule():
    data = make_circular_events(2000, error_scale=0.02, n_errors=300, random_state=1)
    chosen = set()
    for n, s in [(40, 0), (2000, 0), (8000, 0), (2000, 1), (10**6, 1)]:
        paper = Deconvolution(data.events, data.errors, n, s)
        for constant in (0.01, 1, 20, 2750):
            model = CircularIntensityDeconvolver(
                data.errors,
                dimension="penalized",
                penalty=constant,
                derivative_order=s,
                n_realizations=n,
                nonnegative=False,
            ).fit(data.events)
            k = paper.fully_adaptive(constant)
            assert model.dimension_ == k
            assert_allclose(model.predict(T), paper.curve(k), atol=1e-8)
            chosen.add(k)
    assert len(chosen) >= 6


@pytest.mark.filterwarnings("ignore:.*cap binds")
def test_partially_adaptive_rule():
    def alpha(j):
        return (1 + (0.02 * math.pi * j) ** 2) ** -2

    data = make_circular_events(
        3000, error_scale=0.014, n_errors=20_000, random_state=2
    )
    chosen = set()
    for n, s in [(100, 0), (3000, 0), (3000, 1)]:
        paper = Deconvolution(data.events, data.errors, n, s)
        for constant in (0.01, 3, 82.5):
            model = CircularIntensityDeconvolver(
                data.errors,
                dimension="penalized",
                penalty=constant,
                error_class=(alpha, 1.5),
                derivative_order=s,
                n_realizations=n,
            ).fit(data.events)
            assert model.dimension_ == paper.partially_adaptive(constant, alpha, 1.5)
            chosen.add(model.dimension_)
    assert len(chosen) >= 4


@pytest.mark.filterwarnings("ignore:.*cap binds")
@pytest.mark.parametrize("basis", ["trigonometric", "cosine"])
@pytest.mark.parametrize(("n", "constant"), [(3, 0.5), (60, 24), (60, 2), (900, 2)])
def test_direct_rule(basis, n, constant):
    events = make_circular_events(600, errors=None, random_state=3).events
    top = min(n, 60)
    waves = (np.cos, np.sin) if basis == "trigonometric" else (np.cos,)
    functions = [np.ones_like] + [
        lambda t, j=j, wave=wave: np.sqrt(2) * wave(len(waves) * np.pi * j * t)
        for j in range(1, top + 1)
        for wave in waves
    ]
    beta = [phi(events).sum() / n for phi in functions]

    def criterion(k):
        size = len(waves) * k + 1
        return -sum(b**2 for b in beta[:size]) + constant * max(beta[0], 1) * size / n

    k = min(range(top + 1), key=criterion)
    size = len(waves) * k + 1
    model = FourierIntensityEstimator(
        (0, 1),
        basis=basis,
        dimension="penalized",
        penalty=constant,
        n_realizations=n,
        nonnegative=False,
    ).fit(events)
    assert model.dimension_ == k
    assert_allclose(model.coef_, beta[:size], atol=1e-9)
    curve = sum(beta[i] * functions[i](T) for i in range(size))
    assert_allclose(model.predict(T), curve, atol=1e-8)


@pytest.mark.parametrize(
    "model", [CircularIntensityDeconvolver(), FourierIntensityEstimator((0, 1))]
)
def test_cap_by_realizations_warns_and_the_calibrated_rule_has_none(model):
    events = make_circular_events(5000, errors=None, random_state=0).events
    with pytest.warns(UserWarning, match="cap binds"):
        model.set_params(dimension="penalized", penalty=24).fit(events)
    assert model.dimension_ <= 1
    assert 6 <= model.set_params(penalty="auto").fit(events).dimension_ <= 25


def test_partial_rule_says_when_errors_are_too_few_for_it():
    data = make_circular_events(5000, n_errors=500, random_state=0)
    model = CircularIntensityDeconvolver(
        data.errors,
        dimension="penalized",
        error_class=(lambda j: (1 + 0.05 * j**2) ** -2, 1),
        n_realizations=5000,
    )
    assert model.fit(data.events).dimension_ >= 4
    with pytest.warns(UserWarning, match="errors are too few"):
        assert model.set_params(penalty=82.5).fit(data.events).dimension_ == 0


@pytest.mark.parametrize(
    ("errors", "transform", "tolerance"),
    [
        (stats.norm(0.3, 0.5), lambda w: np.exp(-0.3j * w - w**2 / 8), 1e-8),
        (stats.laplace(0, 0.7), lambda w: 1 / (1 + 0.49 * w**2), 1e-6),
        (stats.expon(0, 30), lambda w: 1 / (1 + 30j * w), 1e-2),
        (stats.uniform(-0.5, 1), lambda w: np.sinc(w / 2 / np.pi), 1e-8),
        (stats.cauchy(0, 0.2), lambda w: np.exp(-0.2 * w), 1e-4),
        (stats.poisson(0.4), lambda w: np.exp(0.4 * (np.exp(-1j * w) - 1)), 1e-8),
    ],
)
def test_known_errors_divide_by_their_characteristic_function(
    errors, transform, tolerance
):
    events = make_circular_events(200, period=24, random_state=0).events
    w = 2 * np.pi * np.arange(9) / 24
    expected = np.exp(-1j * np.outer(w, events)).sum(axis=1) / 24 / transform(w)
    model = CircularIntensityDeconvolver(errors, period=24, dimension=8).fit(events)
    assert_allclose(model.coef_, expected, rtol=tolerance)


def test_known_errors_with_a_vanishing_coefficient_drop_it():
    events = make_circular_events(200, random_state=0).events
    model = CircularIntensityDeconvolver(stats.uniform(0, 0.25), dimension=5)
    assert np.flatnonzero(model.fit(events).coef_ == 0).tolist() == [4]
