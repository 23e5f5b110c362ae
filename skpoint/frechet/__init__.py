"""Regression of whole patterns of events on predictors."""

from ._regressor import CoxFrechetRegressor

__all__ = ["CoxFrechetRegressor"]
