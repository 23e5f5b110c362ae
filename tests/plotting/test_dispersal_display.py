import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from skpoint import DispersalDensityEstimator
from skpoint.datasets import make_dispersal
from skpoint.plotting import DispersalDisplay


def test_delays_carry_the_name_and_unit():
    data = make_dispersal(300, random_state=0)
    start, day = pd.Timestamp("2024-01-01"), pd.Timedelta("1D")
    model = DispersalDensityEstimator(start + pd.Series(data.parents) * day, unit="min")
    pipeline = make_pipeline(model).fit(
        pd.DataFrame({"done": start + pd.Series(data.offspring) * day})
    )
    ax = Figure().subplots()
    display = DispersalDisplay.from_estimator(pipeline, ax=ax, color="red")
    grid, density = display.line_.get_data()
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "delay of done (min)",
        "density (per min)",
    )
    assert_allclose(density, model.predict(grid))
    assert_allclose(display.band, model.confidence_band(grid))

    given = DispersalDisplay.from_estimator(
        model, pd.to_timedelta(["30s", "0s"]), ax=ax, level=None
    )
    assert_allclose(given.grid, [0, 0.5])
    assert given.band_ is None


def test_space_shows_the_density_of_distances():
    data = make_dispersal(
        100, scale=0.01, n_features=2, offspring_rate=5, random_state=0
    )
    model = DispersalDensityEstimator(data.parents).fit(data.offspring)
    display = DispersalDisplay.from_estimator(model, ax=Figure().subplots())
    lower, upper = display.band
    assert display.ax_.get_xlabel() == "distance"
    assert np.trapezoid(display.density, display.grid) == pytest.approx(1, abs=0.01)
    assert ((lower <= display.density) & (display.density <= upper)).all()
