import numpy as np
import pytest


@pytest.fixture
def rush_hour():
    """Return a maker of days whose peak and count follow the first column."""

    def make(n_rows=80, n_columns=1, count=40, seed=0):
        rng = np.random.default_rng(seed)
        X = rng.uniform(size=(n_rows, n_columns))
        wave = np.sin(2 * np.pi * X[:, 0])
        sizes = rng.poisson(count * (1 + 0.5 * wave))
        y = [
            np.sort(rng.normal(12 + 3 * height, 1.2, size).clip(0, 24))
            for height, size in zip(wave, sizes, strict=True)
        ]
        return X, y

    return make
