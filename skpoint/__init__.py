"""scikit-learn estimators for event data and exact data."""

from .dispersal import DispersalDensityEstimator
from .events import events_by_group, events_by_period
from .frechet import CoxFrechetRegressor
from .intensity import CircularIntensityDeconvolver, FourierIntensityEstimator
from .spline import NoiselessSplineRegressor

__version__ = "0.1.0"

__all__ = [
    "CircularIntensityDeconvolver",
    "CoxFrechetRegressor",
    "DispersalDensityEstimator",
    "FourierIntensityEstimator",
    "NoiselessSplineRegressor",
    "events_by_group",
    "events_by_period",
]
