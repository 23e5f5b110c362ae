"""Store small fitted estimators in the current format, with their answers.

Run it once for each new format version. The tests replay every stored version.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from skpoint import (
    CircularIntensityDeconvolver,
    CoxFrechetRegressor,
    DispersalDensityEstimator,
    FourierIntensityEstimator,
    NoiselessSplineRegressor,
)
from skpoint._storage import FORMAT_VERSION

FOLDER = Path(__file__).resolve().parents[1] / f"tests/pickles/format_{FORMAT_VERSION}"
START = pd.Timestamp("2024-03-25", tz="Europe/Berlin")


def times(hours):
    return START + pd.to_timedelta(np.round(3600 * np.asarray(hours)), unit="s")


def text(hours):
    """Parameters are strings, so that no pickle depends on pandas's own format."""
    return [instant.isoformat() for instant in times(hours)]


def each(methods, arguments):
    return dict.fromkeys(methods, arguments)


def dispersal(rng):
    parents = rng.uniform(0, 100, 100)
    events, z = parents + rng.gamma(6, 0.05, 100), [0.1, 0.3, 0.5]
    calls = each(("predict", "cdf", "quantile", "distance_cdf"), [z])
    calls |= {"confidence_band": [z], "sample": [3, 0]}
    for method in ("likelihood", "minimax", "spectral"):
        model = DispersalDensityEstimator(
            text(parents), method=method, support=(0, 1), random_state=0
        )
        members = ("score_samples", "offspring_intensity", "predict_parent")
        calls |= each(members, [text(events[:3])])
        yield method, model.fit(times(events)), calls
    parents = rng.uniform(size=(30, 2))
    events = parents.repeat(5, axis=0) + rng.normal(0, 0.03, (150, 2))
    calls = {"predict": [[[0.01, 0.02]]], "score": [events[:3].tolist()]}
    for method in ("likelihood", "spectral"):
        model = DispersalDensityEstimator(parents, method=method, support=0.15)
        yield f"{method}_plane", model.fit(events), calls


def intensity(rng):
    hours, t = 24 * rng.integers(0, 5, 300) + rng.normal(12, 3, 300) % 24, [3, 9, 12.5]
    calls = each(("predict", "predict_observed", "confidence_band"), [t])
    calls |= {"integrate": [6, 12], "sample": [3, 0], "score": [text(t)]}
    errors = rng.laplace(0, 1800, 50).astype("m8[s]")
    yield "circular", CircularIntensityDeconvolver(errors).fit(times(hours)), calls
    model = CircularIntensityDeconvolver(errors, dimension="penalized")
    yield "circular_series", model.fit(times(hours)), calls
    model = FourierIntensityEstimator(text([0, 120]))
    yield "interval", model.fit(times(120 * rng.beta(2, 3, 300))), calls


def spline(rng):
    for n_columns, options in ((2, {}), (5, {}), (1, {"n_intervals": 3, "slack": 1})):
        X = rng.uniform(size=(25, n_columns))
        model = NoiselessSplineRegressor(**options).fit(X, np.sin(3 * X).prod(axis=1))
        points = rng.uniform(-0.2, 1.2, (4, n_columns)).tolist()
        calls = each(("predict", "predict_gradient"), [points])
        yield f"{n_columns}_columns", model, calls


def frechet(rng):
    X = rng.uniform(size=(16, 1))
    y = [24 * rng.beta(3 + 6 * x, 4, rng.poisson(20 + 20 * x)) for x in X[:, 0]]
    points = [[0.3], [0.8]]
    calls = {
        "predict": [points, [6, 12, 18]],
        "predict_count": [points],
        "predict_quantiles": [points, [0.1, 0.5]],
        "score": [points, [[5, 9, 12], [14, 20]]],
    }
    for name, options in (
        ("local", {}),
        ("global", {"method": "global", "debias": False}),
        ("euclidean", {"metric": "euclidean"}),
    ):
        yield name, CoxFrechetRegressor(window=(0, 24), **options).fit(X, y), calls


def main():
    if FOLDER.exists():
        sys.exit(f"{FOLDER.name} is already stored, and must stay as it is.")
    FOLDER.mkdir(parents=True)
    for family in (dispersal, intensity, spline, frechet):
        for name, model, calls in family(np.random.default_rng(0)):
            path = FOLDER / f"{family.__name__}_{name}.pkl"
            path.write_bytes(pickle.dumps(model, protocol=5))
            answers = [
                [
                    method,
                    arguments,
                    np.asarray(getattr(model, method)(*arguments)).tolist(),
                ]
                for method, arguments in calls.items()
            ]
            lines = ",\n".join(map(json.dumps, answers))
            path.with_suffix(".json").write_text(f"[\n{lines}\n]\n")


if __name__ == "__main__":
    main()
