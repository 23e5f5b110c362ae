"""
Wind direction from a shaky vane
================================

A vane swings about the true direction, sits 15° off north, and is logged to the nearest
10°. With its error known as a distribution, the prevailing winds come back apart. The
data is **simulated**, and its readings are independent, as one a day would nearly be.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from skpoint import CircularIntensityDeconvolver
from skpoint.datasets import make_circular_events
from skpoint.plotting import IntensityDisplay


def winds(phase):
    def sector(degrees, sharpness):
        return np.exp(sharpness * (np.cos(2 * np.pi * (phase - degrees / 360)) - 1))

    return 0.08 + sector(225, 16) + 0.7 * sector(290, 22) + 0.4 * sector(45, 8)


data = make_circular_events(7000, shape=winds, errors=None, period=360, random_state=0)
vane = stats.laplace(15, 16)
readings = data.true_events + vane.rvs(len(data.events), random_state=1)
readings = pd.Series(readings.round(-1), name="direction, degrees")

# %%
# Angles below 0 or past 360 need no wrapping, and the rounding is noticed.
model = CircularIntensityDeconvolver(vane, period=360).fit(readings)
print(f"rounded to {model.resolution_:.0f}°")
print(f"from the north-west quarter: {model.integrate(270, 360) / len(readings):.1%}")
print(f"true: {np.mean(data.true_events >= 270):.1%}")

# %%
figure, ax = plt.subplots(
    figsize=(6, 6.5), layout="constrained", subplot_kw={"polar": True}
)
IntensityDisplay.from_estimator(model, readings, ax=ax)
degrees = np.arange(361)
ax.plot(np.radians(degrees), data.intensity(degrees), ":", color="C3")
ax.set_xticks(ax.get_xticks(), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
ax.set(title="Wind rose (simulated; truth dotted)", xlabel="readings per degree")
plt.show()
