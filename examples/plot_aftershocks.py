"""
Aftershocks against magnitude
=============================

How many aftershocks follow an earthquake, and how soon? Most main shocks have a few or
none, and the rate falls a thousandfold within the window. The data is **simulated**
from Omori's law, with a decay that is slower after a larger shock.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skpoint import CoxFrechetRegressor, events_by_group
from skpoint.plotting import FrechetDisplay

DAYS = 30


def expected_count(magnitude):
    return 3 * 10 ** (0.7 * (magnitude - 6.5))


def onset(magnitude):
    """Omori's c, in days: the rate is proportional to 1 / (c + t)."""
    return 0.02 * 10 ** (0.6 * (magnitude - 6.5))


rng = np.random.default_rng(0)
shocks = pd.DataFrame({"magnitude": rng.uniform(6.3, 8.2, 500).round(1)})
parent = np.repeat(shocks.index, rng.poisson(expected_count(shocks["magnitude"])))
c = onset(shocks["magnitude"].to_numpy()[parent])
delay = c * (1 + DAYS / c) ** rng.uniform(size=len(c)) - c

# %%
# The catalogue lists aftershocks. ``index`` keeps the main shocks that had none, which
# the count needs.
y = events_by_group(delay, parent, index=shocks.index)
print(f"{(y.map(len) < 5).mean():.0%} of the main shocks have under 5 aftershocks")

model = CoxFrechetRegressor(window=(0, DAYS), unit="D", random_state=0).fit(shocks, y)

# %%
# The curves follow the decay over three orders of magnitude. They are least reliable in
# the first minutes, which hold few of the events.
new = pd.DataFrame({"magnitude": [6.5, 7.25, 8.0]})
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
FrechetDisplay.from_estimator(model, new, ax=left, level=0.95)
times = np.geomspace(1e-3, DAYS, 200)
for magnitude in new["magnitude"]:
    c = onset(magnitude)
    rate = expected_count(magnitude) / (c + times) / np.log1p(DAYS / c)
    left.plot(times, rate, "k:", linewidth=1)
left.set(ylim=(5e-3, 200), xlim=(1e-3, DAYS), xscale="log", yscale="log")
left.set_title("Simulated aftershocks, 95% bands, truth dotted")

sweep = pd.DataFrame({"magnitude": np.linspace(6.3, 8.2, 50)})
right.plot(shocks["magnitude"], y.map(len), ".", color="0.7", label="main shocks")
right.plot(sweep, model.predict_count(sweep), label="predicted")
right.plot(sweep, expected_count(sweep), "k:", label="truth")
right.set(xlabel="magnitude", ylabel=f"Aftershocks in {DAYS} days")
right.legend()
plt.show()
