import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skpoint import concentration as c

FORMS = ["best", "bennett", "bernstein", "simple"]
SIDES = [
    (c.upper_tail_bound, c.upper_deviation),
    (c.lower_tail_bound, c.lower_deviation),
]


@pytest.mark.parametrize(
    ("x", "mean", "variance"), [(3.0, 1.0, 2.0), (40.0, 10.0, 80.0), (90.0, 0.0, 0.5)]
)
def test_tail_bounds_are_the_papers_formulas(x, mean, variance):
    v, log, sqrt = 2 * mean + variance, math.log, math.sqrt
    u = 3 * x / v
    upper = {
        "bennett": x / 4 * log(1 + 2 * log(1 + x / v)),
        "bernstein": x**2 / (v + sqrt(v**2 + 3 * v * x) + 3 * x / 2),
        "simple": x**2 / (2 * v + 3 * x),
    }
    lower = {
        "bennett": v / 9 * ((1 + u) * log(1 + u) - u),
        "bernstein": x**2 / (v + sqrt(v**2 + 2 * v * x) + x),
        "simple": x**2 / (2 * v + 2 * x),
    }
    for bound, exponents in ((c.upper_tail_bound, upper), (c.lower_tail_bound, lower)):
        for form, exponent in {**exponents, "best": max(exponents.values())}.items():
            assert_allclose(bound(x, mean, variance, form=form), math.exp(-exponent))


def test_other_bounds_are_the_papers_formulas():
    t, mean, v = 0.3, 2.0, 9.0
    right = t * mean + t / 2 * v * (math.exp((math.exp(2 * t) - 1) / 2) - 1)
    left = -t * mean + v / 9 * (math.exp(3 * t) - 3 * t - 1)
    assert_allclose(c.log_mgf_bound([t, -t], mean, 5), [right, left])

    options = {"n_realizations": 50, "sup_norm": 2}
    first = 2 * math.exp(-50 * 9 / (2 * (2 * 2 * 0.5 + 4) + 3 * 2 * 3))
    second = 2 * math.exp(-50 / 3 * min(2.75**2 / 8, 2 * 0.5 / 7 * 2.75 / 2))
    assert_allclose(c.empirical_process_tail_bound(3, 0.5, 4, **options), first)
    assert_allclose(
        c.empirical_process_tail_bound(3, 0.5, 4, eta=0.5, **options), second
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("bound", "deviation"), SIDES)
def test_deviations_invert_bounds_and_broadcast(bound, deviation, form):
    alpha = np.array([1e-200, 1e-6, 0.05, 0.9, 1.0])[:, None]
    variance = np.logspace(-8, 10, 19)
    x = deviation(alpha, 0, variance, form=form)
    assert x.shape == (5, 19)
    assert_allclose(bound(x, 0, variance, form=form) / alpha, 1, rtol=1e-8)
    assert isinstance(deviation(0.1, 1, 1, form=form), float)
    assert isinstance(bound(0.1, 1, 1, form=form), float)


@pytest.mark.parametrize("eta", [None, 0.25, 3])
def test_empirical_process_deviation_inverts_its_bound(eta):
    alpha = np.array([1e-9, 0.05, 0.7])
    options = {"n_realizations": [[1], [400]], "sup_norm": 3, "eta": eta}
    x = c.empirical_process_deviation(alpha, 0.4, 7, **options)
    assert_allclose(c.empirical_process_tail_bound(x, 0.4, 7, **options) / alpha, 1)


@pytest.mark.parametrize("rate", [0.5, 20, 1000])
def test_bounds_hold_exactly_for_a_poisson_count(rate):
    counts = np.arange(int(rate + 12 * rate**0.5) + 10)
    above, below = counts[counts >= rate], counts[counts <= rate]
    exact = stats.poisson(rate)
    assert np.all(exact.sf(above - 1) <= c.upper_tail_bound(above - rate, 0, rate))
    assert np.all(exact.cdf(below) <= c.lower_tail_bound(rate - below, 0, rate))
    t = np.linspace(-2, 2, 41)
    assert np.all(rate * (np.expm1(t) - t) <= c.log_mgf_bound(t, 0, rate) + 1e-12)


def suprema(rates, seed):
    """The largest gap between cumulative counts and their means, over 40 bins."""
    rng = np.random.default_rng(seed)
    counts = sum(rng.poisson(rate / 40, (20_000, 40)) for rate in rates)
    return np.abs(np.cumsum(counts - sum(rates) / 40, axis=1)).max(axis=1)


@pytest.mark.parametrize("rates", [[200], [20, 300, 80]], ids=["one", "several"])
def test_bounds_hold_for_a_supremum_and_are_not_vacuous(rates):
    z, variance = suprema(rates, 0), sum(rates)
    alpha = np.array([0.3, 0.05, 0.01])
    seen = np.quantile(z, 1 - alpha) - z.mean()
    upper = c.upper_deviation(alpha, z.mean(), variance)
    assert np.all(seen <= upper)
    assert np.all(upper[1:] <= 3.5 * seen[1:])
    seen = z.mean() - np.quantile(z, alpha)
    lower = c.lower_deviation(alpha, z.mean(), variance)
    assert np.all((seen <= lower) & (lower <= 6 * seen))
    t = np.array([-0.1, -0.02, 0.02, 0.1])
    log_mgf = np.log(np.exp(t * z[:, None]).mean(axis=0))
    assert np.all(log_mgf <= c.log_mgf_bound(t, z.mean(), variance))


def test_empirical_process_bound_holds_and_is_not_vacuous():
    z = 3 * suprema([8] * 50, 1) / 50  # r is three times an indicator
    x = c.empirical_process_deviation(
        0.01, z.mean(), 9 * 8, n_realizations=50, sup_norm=3
    )
    seen = np.quantile(z, 0.99) - z.mean()
    assert seen <= x <= 3 * seen


@pytest.mark.parametrize(("bound", "deviation"), SIDES)
def test_a_constant_never_deviates(bound, deviation):
    assert bound([0, 1], 0, 0).tolist() == [1, 0]
    assert deviation(0.05, 0, 0) < 1e-15
    assert c.log_mgf_bound(50, 0, 0) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.upper_tail_bound(-1, 0, 1), "x must be at least 0"),
        (lambda: c.lower_tail_bound(1, np.nan, 1), "mean, row 0, is NaN"),
        (lambda: c.upper_deviation(0, 0, 1), "alpha must be positive"),
        (lambda: c.lower_deviation(95, 0, 1), r"alpha is a probability in \(0, 1\]"),
        (lambda: c.upper_tail_bound(1, 0, 1, form="b"), "'bernstein' or 'simple'"),
        (lambda: c.empirical_process_deviation(0.1, 0, 1, sup_norm=0), "sup_norm"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
