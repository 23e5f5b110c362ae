"""
A daily rhythm through timing errors
====================================

An animal is active at dawn and dusk, but its collar reports each burst after a random
delay. A calibration gives a sample of those delays. The data is **simulated**, so
the estimate can be checked against the truth.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpoint import CircularIntensityDeconvolver
from skpoint.datasets import make_circular_events
from skpoint.plotting import IntensityDisplay

N_DAYS = 60


def activity(phase):
    def peak(hour, sharpness):
        return np.exp(sharpness * (np.cos(2 * np.pi * (phase - hour / 24)) - 1))

    return 0.04 + peak(5.5, 30) + 0.7 * peak(19.5, 14)


data = make_circular_events(
    6000,
    shape=activity,
    errors="exponential",
    error_scale=2 / 24,
    period=24,
    random_state=0,
)
days = np.random.default_rng(1).integers(N_DAYS, size=len(data.events))
reported = pd.Series(
    pd.Timestamp("2024-05-01") + pd.to_timedelta(24 * days + data.events, unit="h"),
    name="time of day",
)
delays = pd.to_timedelta(data.errors, unit="h")

# %%
# The reports, in grey, peak late and trail off. The estimate moves the activity back
# and sharpens it. Its band allows for having only a sample of the delays.
model = CircularIntensityDeconvolver(delays).fit(reported)

figure = plt.figure(figsize=(11, 4.5), layout="constrained")
layout = figure.add_gridspec(1, 2, width_ratios=(1, 1.4))
face, line = figure.add_subplot(layout[0], polar=True), figure.add_subplot(layout[1])
IntensityDisplay.from_estimator(model, reported, ax=face)
IntensityDisplay.from_estimator(model, reported, ax=line)
hours = np.linspace(0, 24, 289)
line.plot(hours, data.intensity(hours) / N_DAYS, ":", color="C3", label="truth")
line.legend()
figure.suptitle("Activity from reports that are two hours late on average (simulated)")
plt.show()

# %%
# How many bursts a day fall between 04:00 and 07:00?
true = np.mean((data.true_events >= 4) & (data.true_events < 7)) * 6000 / N_DAYS
print(f"reported  {reported.dt.hour.between(4, 6).sum() / N_DAYS:.1f}")
print(f"estimated {model.integrate('04:00', '07:00'):.1f}")
print(f"true      {true:.1f}")
