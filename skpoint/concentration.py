"""Tail bounds for suprema of centred Poisson integrals, from Kroll's inequalities.

Let N be a Poisson process with finite intensity measure Λ, and S a countable class
of functions with values in [−1, 1]. The bounds concern ::

    Z = sup I(s),   I(s) = ∫ s (dN − dΛ),   V = sup Var I(s) = sup ∫ s² dΛ,

through v = 2 E Z + V. The caller gives E Z as ``mean`` and V as ``variance``. For
several independent processes (Corollary 2.5), I(s) is the sum of their integrals, and
the same functions apply.

All arguments broadcast. Each ``*_deviation`` inverts the ``*_tail_bound`` of the same
name.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlog1py

from ._inputs import check_choice, read_numbers
from ._typing import FloatArray

__all__ = [
    "empirical_process_deviation",
    "empirical_process_tail_bound",
    "log_mgf_bound",
    "lower_deviation",
    "lower_tail_bound",
    "upper_deviation",
    "upper_tail_bound",
]

_FORMS = ("best", "bennett", "bernstein", "simple")
_Exponent = Callable[[FloatArray, FloatArray], FloatArray]


def log_mgf_bound(t: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> FloatArray:
    """Bound log E exp(tZ): Theorem 2.1 (a) for t ≥ 0, Theorem 2.6 (a) for t < 0.

    Parameters
    ----------
    t : array-like
        The argument of the moment-generating function, of either sign.
    mean, variance : array-like
        E Z and V.

    Returns
    -------
    ndarray or float
        t E Z + (tv/2)(exp((exp(2t) − 1)/2) − 1) for t ≥ 0, and
        t E Z + (v/9)(exp(−3t) + 3t − 1) otherwise.

    Examples
    --------
    >>> from skpoint.concentration import log_mgf_bound
    >>> log_mgf_bound([-0.1, 0.1], mean=0, variance=100).round(3)
    array([0.554, 0.585])
    """
    t, v = _read(t, "t", signed=True), _scale(mean, variance)
    with np.errstate(over="ignore", invalid="ignore"):
        right = t / 2 * np.expm1(np.expm1(2 * t) / 2)
        left = (np.expm1(-3 * t) + 3 * t) / 9
        spread = np.where(v > 0, v * np.where(t >= 0, right, left), 0.0)
    return t * _read(mean, "mean") + spread


def upper_tail_bound(
    x: ArrayLike, mean: ArrayLike, variance: ArrayLike, *, form: str = "best"
) -> FloatArray:
    """Bound P(Z ≥ E Z + x): Theorem 2.1 and Corollary 2.5, parts (b) and (c).

    Parameters
    ----------
    x : array-like
        The deviation, at least 0.
    mean, variance : array-like
        E Z and V. Upper bounds on either may stand in.
    form : {"best", "bennett", "bernstein", "simple"}, default="best"
        The bound is exp(−r), where r is

        - ``"bennett"``: (x/4) log(1 + 2 log(1 + x/v)), part (b);
        - ``"bernstein"``: x² / (v + √(v² + 3vx) + 3x/2), part (c);
        - ``"simple"``: x² / (2v + 3x), the weaker form of part (c);
        - ``"best"``: the largest of these.

    Returns
    -------
    ndarray or float
        A probability.

    Examples
    --------
    >>> from skpoint.concentration import upper_tail_bound
    >>> upper_tail_bound([20, 40], mean=10, variance=80).round(4)
    array([0.2102, 0.0056])
    """
    return _tail(x, _scale(mean, variance), form, _upper_bennett, 1.5)


def upper_deviation(
    alpha: ArrayLike, mean: ArrayLike, variance: ArrayLike, *, form: str = "best"
) -> FloatArray:
    """Return the x at which :func:`upper_tail_bound` equals `alpha`.

    Parameters
    ----------
    alpha : array-like
        The tail probability, in (0, 1]; 0.05 for 95% confidence.
    mean, variance : array-like
        E Z and V. Upper bounds on either may stand in.
    form : {"best", "bennett", "bernstein", "simple"}, default="best"
        As in :func:`upper_tail_bound`.

    Returns
    -------
    ndarray or float
        Z exceeds E Z + x with probability at most `alpha`.

    Examples
    --------
    >>> from skpoint.concentration import upper_deviation
    >>> print(upper_deviation(0.05, mean=10, variance=80).round(1))
    29.0
    """
    return _deviation(alpha, _scale(mean, variance), form, _upper_bennett, 1.5)


def lower_tail_bound(
    x: ArrayLike, mean: ArrayLike, variance: ArrayLike, *, form: str = "best"
) -> FloatArray:
    """Bound P(Z ≤ E Z − x): Theorem 2.6, parts (b) and (c).

    Parameters
    ----------
    x : array-like
        The deviation, at least 0.
    mean, variance : array-like
        E Z and V.
    form : {"best", "bennett", "bernstein", "simple"}, default="best"
        The bound is exp(−r), where r is

        - ``"bennett"``: (v/9) h(3x/v) with h(u) = (1 + u) log(1 + u) − u, part (b);
        - ``"bernstein"``: x² / (v + √(v² + 2vx) + x), part (c);
        - ``"simple"``: x² / (2v + 2x), the weaker form of part (c);
        - ``"best"``: the largest of these.

    Returns
    -------
    ndarray or float
        A probability.

    Examples
    --------
    >>> from skpoint.concentration import lower_tail_bound
    >>> lower_tail_bound([20, 40], mean=10, variance=80).round(4)
    array([0.1847, 0.0026])
    """
    return _tail(x, _scale(mean, variance), form, _lower_bennett, 1.0)


def lower_deviation(
    alpha: ArrayLike, mean: ArrayLike, variance: ArrayLike, *, form: str = "best"
) -> FloatArray:
    """Return the x at which :func:`lower_tail_bound` equals `alpha`.

    Parameters
    ----------
    alpha : array-like
        The tail probability, in (0, 1].
    mean, variance : array-like
        E Z and V.
    form : {"best", "bennett", "bernstein", "simple"}, default="best"
        As in :func:`lower_tail_bound`.

    Returns
    -------
    ndarray or float
        Z falls below E Z − x with probability at most `alpha`.

    Examples
    --------
    >>> from skpoint.concentration import lower_deviation
    >>> print(lower_deviation(0.05, mean=10, variance=80).round(1))
    27.3
    """
    return _deviation(alpha, _scale(mean, variance), form, _lower_bennett, 1.0)


def empirical_process_tail_bound(
    x: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    *,
    n_realizations: ArrayLike = 1,
    sup_norm: ArrayLike = 1.0,
    eta: ArrayLike | None = None,
) -> FloatArray:
    """Bound P(sup abs ν(r) ≥ H + x), as in the proof of Proposition C.1.

    Here ν(r) is the average of ∫ r (dN − dΛ) over n independent processes, and the
    functions r need not lie within [−1, 1].

    Parameters
    ----------
    x : array-like
        The deviation, at least 0.
    mean : array-like
        H, a bound on the expected supremum of abs ν(r).
    variance : array-like
        The paper's v, a bound on Var ∫ r dN for every r and each single process.
    n_realizations : array-like, default=1
        n.
    sup_norm : array-like, default=1.0
        M₁, a bound on abs r.
    eta : array-like, optional
        With η > 0, return the proof's second, weaker bound,
        2 exp(−(n/3) min(μ²/(2v), 2 min(η, 1) μ/(7M₁))) at μ = x − ηH.

    Returns
    -------
    ndarray or float
        2 exp(−nx² / (2(2M₁H + v) + 3M₁x)), or 1 if that is larger.

    Examples
    --------
    >>> from skpoint.concentration import empirical_process_tail_bound
    >>> bound = empirical_process_tail_bound(1.5, 0.3, 9, n_realizations=100)
    >>> print(bound.round(5))
    0.00015
    """
    x, mean, variance = _read(x, "x"), _read(mean, "mean"), _read(variance, "variance")
    n = _read(n_realizations, "n_realizations", positive=True)
    norm = _read(sup_norm, "sup_norm", positive=True)
    if eta is None:
        exponent = _ratio(x**2, 2 * (2 * norm * mean + variance) + 3 * norm * x)
    else:
        eta = _read(eta, "eta", positive=True)
        mu = np.maximum(x - eta * mean, 0.0)
        linear = 2 * np.minimum(eta, 1) * mu / (7 * norm)
        exponent = np.minimum(_ratio(mu**2, 2 * variance), linear) / 3
    return np.minimum(2 * np.exp(-n * exponent), 1.0)


def empirical_process_deviation(
    alpha: ArrayLike,
    mean: ArrayLike,
    variance: ArrayLike,
    *,
    n_realizations: ArrayLike = 1,
    sup_norm: ArrayLike = 1.0,
    eta: ArrayLike | None = None,
) -> FloatArray:
    """Return the x at which :func:`empirical_process_tail_bound` falls to `alpha`.

    Parameters
    ----------
    alpha : array-like
        The tail probability, in (0, 1].
    mean, variance, n_realizations, sup_norm, eta : array-like
        As in :func:`empirical_process_tail_bound`.

    Returns
    -------
    ndarray or float
        The supremum exceeds `mean` + x with probability at most `alpha`.

    Examples
    --------
    >>> from skpoint.concentration import empirical_process_deviation
    >>> print(empirical_process_deviation(0.05, 0.3, 9, n_realizations=100).round(2))
    0.9
    """
    mean, variance = _read(mean, "mean"), _read(variance, "variance")
    n = _read(n_realizations, "n_realizations", positive=True)
    norm = _read(sup_norm, "sup_norm", positive=True)
    exponent = (np.log(2) + _exponent_of(alpha)) / n
    if eta is None:
        return _invert_simple(exponent, 2 * norm * mean + variance, 1.5 * norm)
    eta = _read(eta, "eta", positive=True)
    linear = 21 * norm * exponent / (2 * np.minimum(eta, 1))
    return eta * mean + np.maximum(np.sqrt(6 * variance * exponent), linear)


def _upper_bennett(x: FloatArray, v: FloatArray) -> FloatArray:
    return x / 4 * np.log1p(2 * np.log1p(_ratio(x, v)))


def _lower_bennett(x: FloatArray, v: FloatArray) -> FloatArray:
    return (xlog1py(v + 3 * x, _ratio(3 * x, v)) - 3 * x) / 9


def _tail(
    x: ArrayLike, v: FloatArray, form: str, bennett: _Exponent, slope: float
) -> FloatArray:
    check_choice(form, "form", _FORMS)
    x = _read(x, "x")
    if form == "simple":
        return np.exp(-_ratio(x**2, 2 * (v + slope * x)))
    bernstein = _ratio(x**2, v + np.sqrt(v**2 + 2 * slope * v * x) + slope * x)
    return np.exp(-_choose(form, bennett(x, v), bernstein, np.maximum))


def _deviation(
    alpha: ArrayLike, v: FloatArray, form: str, bennett: _Exponent, slope: float
) -> FloatArray:
    check_choice(form, "form", _FORMS)
    exponent = _exponent_of(alpha)
    if form == "simple":
        return _invert_simple(exponent, v, slope)
    bernstein = np.sqrt(2 * v * exponent) + slope * exponent
    # Bennett's forms have no closed inverse. At four times Bernstein's deviation,
    # both exponents are past the target.
    low, high = np.zeros_like(bernstein), 4 * bernstein
    for _ in range(60):
        middle = (low + high) / 2
        enough = bennett(middle, v) >= exponent
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return _choose(form, high, bernstein, np.minimum)[()]


def _choose(form: str, bennett: Any, bernstein: Any, better: np.ufunc) -> FloatArray:
    if form == "best":
        return better(bennett, bernstein)
    return np.asarray(bennett if form == "bennett" else bernstein)


def _invert_simple(exponent: FloatArray, v: FloatArray, slope: Any) -> FloatArray:
    return slope * exponent + np.sqrt((slope * exponent) ** 2 + 2 * v * exponent)


def _ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Divide, taking 0/0 as 0 and x/0 as infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


def _scale(mean: ArrayLike, variance: ArrayLike) -> FloatArray:
    return 2 * _read(mean, "mean") + _read(variance, "variance")


def _exponent_of(alpha: ArrayLike) -> FloatArray:
    alpha = _read(alpha, "alpha", positive=True)
    if (alpha > 1).any():
        raise ValueError(f"alpha is a probability in (0, 1]; got {alpha.max():g}.")
    return -np.log(alpha)


def _read(
    values: ArrayLike, name: str, *, signed: bool = False, positive: bool = False
) -> FloatArray:
    array = read_numbers(np.ravel(values), name, empty=True).reshape(np.shape(values))
    if not signed and (array <= 0 if positive else array < 0).any():
        sign = "positive" if positive else "at least 0"
        raise ValueError(f"{name} must be {sign}; got {array.min():g}.")
    return array
