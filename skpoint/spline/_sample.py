"""What the fitting methods take and what they return."""

from dataclasses import dataclass

import numpy as np

from ._separable import Floats
from ._tensor import Spline


@dataclass(frozen=True)
class Sample:
    """Distinct points in the unit cube, and one output scaled to [−1, 1].

    `floating` and `rounding` are the precision that arithmetic and rounding leave.
    """

    points: Floats
    values: Floats
    floating: float
    rounding: float

    def residuals(self, spline: Spline) -> Floats:
        return self.values - spline(self.points)

    def largest_residual(self, spline: Spline) -> float:
        return float(np.abs(self.residuals(spline)).max())


@dataclass(frozen=True)
class Fit:
    """One output's spline, with ε, the leave-one-out error and the noise's deviation.

    `proved` is False if the spline may be further from a value than the tolerance.
    """

    spline: Spline
    precision: float
    error: float
    noise: float = 0.0
    proved: bool = True
