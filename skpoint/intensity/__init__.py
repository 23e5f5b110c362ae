"""The rate of events round a cycle or on an interval, from Fourier series."""

from ._circular import CircularIntensityDeconvolver
from ._interval import FourierIntensityEstimator

__all__ = ["CircularIntensityDeconvolver", "FourierIntensityEstimator"]
