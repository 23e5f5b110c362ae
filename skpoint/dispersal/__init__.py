"""The distribution of offspring − parent when the matching is unknown."""

from ._estimator import DispersalDensityEstimator

__all__ = ["DispersalDensityEstimator"]
