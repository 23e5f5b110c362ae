"""A spline surrogate for a deterministic function, from exact scattered values."""

from ._regressor import NoiselessSplineRegressor

__all__ = ["NoiselessSplineRegressor"]
