"""Data without signal gets a warning, and a band that claims nothing."""

import numpy as np
import pytest

from skpoint import DispersalDensityEstimator
from skpoint.datasets import load_flights, make_dispersal

CLOUDS = {
    "even": lambda rng: rng.uniform(size=800),
    "even in the plane": lambda rng: rng.uniform(size=(500, 2)),
    "rounded": lambda rng: rng.integers(2000, size=800),
    "shared trend": lambda rng: rng.normal(size=800),
    "shared habitat": lambda rng: rng.normal(size=(500, 2)),
    "shared daily cycle": lambda rng: (
        24 * rng.integers(40, size=800) + rng.normal(12, 3, 800)
    ),
}


@pytest.mark.parametrize("draw", CLOUDS.values(), ids=CLOUDS)
def test_unrelated_clouds(draw):
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="unrelated to these parents"):
        model = DispersalDensityEstimator(draw(rng)).fit(draw(rng))
    z = model.sample(20, random_state=0)
    lower, upper = model.confidence_band(z)
    assert not lower.any()
    assert upper.min() > model.predict(z).max()


def test_the_papers_methods_warn_too():
    parents, offspring = np.random.default_rng(0).uniform(size=(2, 500))
    with pytest.warns(UserWarning, match="unrelated to these parents"):
        DispersalDensityEstimator(parents, method="counting", support=0.01).fit(
            offspring
        )


def test_landings_of_another_route():
    flights = load_flights()
    takeoffs = flights.takeoff[flights.dest == "DTW"]
    with pytest.warns(UserWarning, match="same cycle"):
        DispersalDensityEstimator(takeoffs, support=(0, 6)).fit(
            flights.landing[flights.dest == "MIA"]
        )


def test_shared_sites():
    rng = np.random.default_rng(0)
    sites = rng.uniform(size=(400, 2))
    with pytest.warns(UserWarning, match="exactly on a parent"):
        DispersalDensityEstimator(sites[:200]).fit(sites[100:])


def test_a_missing_window():
    data = make_dispersal(scale=1e-4, random_state=0)
    with pytest.warns(UserWarning, match="state that as window"):
        DispersalDensityEstimator(data.parents).fit(
            data.offspring[data.offspring < 0.6]
        )
