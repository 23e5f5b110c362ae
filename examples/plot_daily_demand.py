"""
Daily demand against the weather
================================

How does a day's pattern of bicycle pick-ups change with the temperature, on weekdays
and at weekends? The data is **simulated**: warm days are busier and their evening peak
comes later, and weekends have one broad peak.
"""

# %%
# A year of pick-ups, as a log of timestamps and a table of days.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, cross_validate

from skpoint import CoxFrechetRegressor, events_by_period
from skpoint.metrics import count_r2_scorer, shape_r2_scorer
from skpoint.plotting import FrechetDisplay

rng = np.random.default_rng(0)
dates = pd.date_range("2023-01-01", "2023-12-31")
season = -np.cos(2 * np.pi * np.arange(len(dates)) / len(dates))
days = pd.DataFrame(
    {
        "temperature (°C)": 14 + 10 * season + rng.normal(0, 3, len(dates)),
        "weekend": (dates.day_of_week >= 5).astype(int),
    },
    index=dates,
)

pickups = []
for day, (warmth, weekend) in enumerate(days.to_numpy()):
    size = rng.poisson((60 + 8 * max(warmth, 0)) * rng.lognormal(0, 0.1))
    if weekend:
        hours = rng.normal(13 + 0.08 * warmth, 2.4, size)
    else:
        peak = rng.choice(3, size, p=[0.35, 0.25, 0.4])
        centres, widths = np.array([8, 13, 16.5 + 0.08 * warmth]), np.array([0.7, 3, 1])
        hours = rng.normal(centres[peak], widths[peak])
    pickups.append(24 * day + hours % 24)
log = dates[0] + pd.to_timedelta(np.concatenate(pickups), unit="h").floor("min")

# %%
# One row per day: its predictors, and the set of its pick-up times.
y = events_by_period(log)
model = CoxFrechetRegressor(window=(0, 24)).fit(days, y)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
for ax, weekend, title in zip(axes, (0, 1), ("Weekday", "Weekend"), strict=True):
    rows = pd.DataFrame({"temperature (°C)": np.linspace(4, 26, 6), "weekend": weekend})
    FrechetDisplay.from_estimator(model, rows, ax=ax)
    ax.set(title=f"{title} (simulated)", xticks=range(0, 25, 6))

# %%
# The evening peak moves and keeps its form, and the morning peak stays where it is. On
# held-out days, the predictors explain these shares of the variance:
scores = cross_validate(
    model,
    days,
    y,
    cv=KFold(5, shuffle=True, random_state=0),
    scoring={"shape": shape_r2_scorer, "count": count_r2_scorer},
)
print(f"when: {scores['test_shape'].mean():.2f}")
print(f"how many: {scores['test_count'].mean():.2f}")
plt.show()
