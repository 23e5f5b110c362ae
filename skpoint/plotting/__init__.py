"""Plots of fitted estimators. They need matplotlib, from the ``plot`` extra."""

from ._dispersal import DispersalDisplay
from ._frechet import FrechetDisplay
from ._intensity import IntensityDisplay
from ._spline import SplineDisplay

__all__ = ["DispersalDisplay", "FrechetDisplay", "IntensityDisplay", "SplineDisplay"]
