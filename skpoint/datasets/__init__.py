"""A small real data set, and the papers' simulation designs."""

from ._dispersal import make_dispersal
from ._flights import load_flights
from ._frechet import make_cox_regression
from ._intensity import make_circular_events
from ._spline import make_noiseless, noiseless_function

__all__ = [
    "load_flights",
    "make_circular_events",
    "make_cox_regression",
    "make_dispersal",
    "make_noiseless",
    "noiseless_function",
]
