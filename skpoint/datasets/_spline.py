"""The test functions of Bauer et al. (2017), Section 4."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._inputs import check_choice, check_integer, read_random_state
from .._typing import FloatArray

_FUNCTIONS: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "m1": lambda u, v: 3 * u**2 * v - v**3,
    "m2": lambda u, v: (
        2 * np.exp(-5 * (u - 0.7) ** 2) - np.exp(-5 * (u - 0.4) ** 2) - 3 * v + 5
    ),
    "m3": lambda u, v: 1 / (u + v**3 + 0.5),
    "m4": lambda u, v: np.exp(-3 * ((u - 0.75) ** 2 + (v - 0.75) ** 2)),
    "m5": lambda u, v: np.sin(2 * np.pi * u) * np.cos(np.pi * v),
    "m6": lambda u, v: np.minimum(1 - v, 2 * u - 0.5),
}


def noiseless_function(name: str, X: ArrayLike) -> FloatArray:
    """Evaluate one of the six test functions of Bauer et al. (2017).

    Parameters
    ----------
    name : {"m1", "m2", "m3", "m4", "m5", "m6"}
        m1 is a cubic polynomial, m2 to m5 are smooth, and m6 has a kink.
    X : array-like of shape (n_samples, 2)
        Points; the paper uses the unit square.

    Returns
    -------
    y : ndarray of shape (n_samples,)
        The exact values.

    Examples
    --------
    >>> from skpoint.datasets import noiseless_function
    >>> noiseless_function("m1", [[1.0, 0.5]])
    array([1.375])
    """
    function = _FUNCTIONS[check_choice(name, "name", tuple(_FUNCTIONS))]
    points = np.asarray(X, dtype=float)
    if points.ndim != 2 or points.shape[1] != 2:
        raise ValueError(f"X must have the shape (n, 2); got {points.shape}.")
    return function(points[:, 0], points[:, 1])


def make_noiseless(
    n_samples: int = 100,
    *,
    function: str = "m5",
    random_state: int | np.random.Generator | np.random.RandomState | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Draw uniform points of the unit square, with a test function's exact values.

    Parameters
    ----------
    n_samples : int, default=100
        The number of points.
    function : {"m1", "m2", "m3", "m4", "m5", "m6"}, default="m5"
        See :func:`noiseless_function`.
    random_state : int, Generator or RandomState, default=None
        The source of the points.

    Returns
    -------
    X : ndarray of shape (n_samples, 2)
        The points.
    y : ndarray of shape (n_samples,)
        The values.

    Examples
    --------
    >>> from skpoint.datasets import make_noiseless
    >>> X, y = make_noiseless(50, function="m3", random_state=0)
    >>> X.shape, y.shape
    ((50, 2), (50,))
    """
    check_choice(function, "function", tuple(_FUNCTIONS))
    n_samples = check_integer(n_samples, "n_samples", low=1, high=10**8)
    X = read_random_state(random_state).uniform(size=(n_samples, 2))
    return X, noiseless_function(function, X)
