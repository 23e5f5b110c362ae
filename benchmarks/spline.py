"""NoiselessSplineRegressor against the paper's Table 1 and the usual surrogates."""

import time
import warnings
from functools import partial

import numpy as np
from _harness import Skip, Table, best_time, main, peak_memory
from _spline_cases import (
    FUNCTIONS,
    PEERS,
    fit_peer,
    franke,
    function_tables,
    measured_tables,
    split,
    terrain_tables,
)
from scipy.spatial import Delaunay

from skpoint import NoiselessSplineRegressor
from skpoint.datasets import make_noiseless, noiseless_function

SIZES = (50, 100, 200)
GRID = np.indices((51, 51)).reshape(2, -1).T / 50
# Table 1 of Bauer et al.: the spline estimate's median error at each size.
PAPER = {
    "m1": (8.3e-10, 1.5e-10, 2.5e-11),
    "m2": (1.8e-1, 1.1e-1, 5.0e-2),
    "m3": (1.7e-1, 4.4e-2, 2.2e-2),
    "m4": (1.4e-1, 8.2e-3, 4.3e-3),
    "m5": (2.8e-1, 2.0e-1, 5.4e-2),
    "m6": (3.1e-1, 2.6e-1, 1.8e-1),
}
TARGETS = {
    "m1": (1e-12, 1e-12, 1e-12),
    "m2": (4e-4, 1e-4, 5e-5),
    "m3": (2.5e-2, 4e-3, 5e-4),
    "m4": (1e-3, 7e-5, 1.5e-5),
    "m5": (1.2e-2, 8e-4, 1.5e-4),
    "m6": (0.13, 0.10, 0.07),
}
# The plain minimax spline's (degree, n_intervals): under half as many coefficients
# as points.
MINIMAX_SPACES = {50: (3, 1), 100: (5, 1), 200: (5, 3)}


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def fit(X, y, **parameters):
    with warnings.catch_warnings(action="ignore"):
        return NoiselessSplineRegressor(**parameters).fit(X, y)


def table_one(options):
    runs, rows = 3 if options.quick else 15, []
    for name in PAPER:
        truth = noiseless_function(name, GRID)
        for i, n in enumerate(SIZES):
            degree, count = MINIMAX_SPACES[n]
            errors = []
            for seed in range(runs):
                X, y = make_noiseless(n, function=name, random_state=seed)
                plain = fit(
                    X, y, degree=degree, n_intervals=count, slack=1, bounds=(0, 1)
                )
                fits = [plain.predict, fit(X, y).predict]
                fits += [fit_peer(peer, X, y) for peer in PEERS]
                errors.append([np.abs(f(GRID) - truth).max() for f in fits])
            minimax, *others = np.median(errors, axis=0)
            figures = [PAPER[name][i], minimax, TARGETS[name][i], *others]
            rows.append([name, n, *(f"{figure:.1e}" for figure in figures)])
    header = ["Function", "n", "paper", "minimax", "target", "default", *PEERS]
    return Table(f"Median sup error on the 51 × 51 grid, {runs} runs", header, rows)


def against_peers(tables, options):
    rows = []
    for name, X, y in tables:
        errors = []
        for seed, n in enumerate([200] if options.quick else [200, 300, 400]):
            X_train, y_train, X_test, y_test = split(X, y, n, seed)
            fits = [fit(X_train, y_train).predict]
            fits += [fit_peer(peer, X_train, y_train) for peer in PEERS]
            errors.append([rms(f(X_test) - y_test) / y.std() for f in fits])
        ours, theirs = np.array(errors)[:, 0], np.array(errors)[:, 1:]
        ratios = ours / theirs.min(axis=1)
        rows.append(
            [
                name,
                X.shape[1],
                f"{np.exp(np.log(ours).mean()):.1e}",
                PEERS[np.log(theirs).mean(axis=0).argmin()],
                ", ".join(f"{ratio:.2g}" for ratio in ratios),
                0.5 if name == "water" else 1.2,
            ]
        )
    header = ["Case", "Columns", "Error", "Best peer", "Ratios to the best", "Target"]
    return Table("Hold-out error from 200, 300 and 400 points", header, rows)


def tables(options):
    if options.data is None:
        raise Skip("the engine deck and the water table need --data")
    return against_peers([*measured_tables(options.data), *terrain_tables()], options)


def functions(options):
    return against_peers(function_tables(), options)


def loo(options):
    rows, points = [], np.random.default_rng(99).uniform(size=(4000, 2))
    for name in list(PAPER)[1:]:
        truth, row = noiseless_function(name, points), [name]
        for n in SIZES:
            ratios = []
            for seed in range(3 if options.quick else 15):
                X, y = make_noiseless(n, function=name, random_state=seed)
                spline = fit(X, y)
                errors = spline.predict(points) - truth
                inside = Delaunay(X).find_simplex(points) >= 0
                ratios.append(
                    spline.loo_error_ / np.r_[rms(errors[inside]), rms(errors)]
                )
            row.append("{:.2g} ({:.2g})".format(*np.median(ratios, axis=0)))
        rows.append(row)
    return Table(
        "Median of loo_error_ ÷ the true error inside the points' convex hull (and on "
        "the whole square); the target inside is 1/3 to 3",
        ["Function", *(f"n = {n}" for n in SIZES)],
        rows,
    )


def uniform_sample(name, n):
    """m5 and m6 of the paper, or Franke's function."""
    X, _ = make_noiseless(n, random_state=0)
    if name == "Franke":
        return X, franke(*X.T), franke(*GRID.T)
    return X, noiseless_function(name, X), noiseless_function(name, GRID)


def speed(options):
    rows = []
    for name in ("m5", "Franke", "m6"):
        X, y, _ = uniform_sample(name, 200)
        ours = best_time(partial(fit, X, y))
        peer = min(best_time(partial(fit_peer, gp, X, y)) for gp in PEERS[2:])
        rows.append([f"fit 200 points, {name}", ours, "GP", peer, peer / ours, "1"])
    new = np.random.default_rng(1).uniform(
        size=(20_000 if options.quick else 200_000, 2)
    )
    X, y, _ = uniform_sample("m6", 2000)
    peer = min(best_time(partial(fit_peer(k, X, y), new), 1) for k in PEERS[:2])
    for name in ("m5", "m6"):
        ours = best_time(partial(fit(*uniform_sample(name, 2000)[:2]).predict, new))
        task = f"predict {len(new):,} points from 2,000, {name}"
        rows.append([task, ours, "RBF", peer, peer / ours, "20"])

    borehole, box = FUNCTIONS["borehole"]
    new = np.random.default_rng(1).uniform(*np.transpose(box), (20_000, len(box)))
    X, y = new[:300], borehole(*new[:300].T)
    ours = best_time(partial(fit(X, y).predict, new))
    peer = best_time(partial(fit_peer("quintic", X, y), new))
    task = "predict 20,000 points from 300, 8 columns"
    rows.append([task, ours, "RBF", peer, peer / ours, "none"])
    header = ["Task", "Seconds", "Peer", "Peer's seconds", "Speed-up", "Target"]
    return Table("Time, against the quicker of the peer's two kernels", header, rows)


def timed_fit(name, n):
    X, y, truth = uniform_sample(name, n)
    start = time.perf_counter()
    spline = fit(X, y)
    return time.perf_counter() - start, np.abs(spline.predict(GRID) - truth).max()


def speed_scaling(options):
    rows = []
    for name in ("m5", "Franke", "m6"):
        for n in (10**4,) if options.quick else (10**5, 10**6):
            (seconds, error), memory = peak_memory(timed_fit, name, n)
            rows.append([name, f"{n:,}", seconds, memory, f"{error:.1e}"])
    return Table(
        "Many points in two columns; the targets are an error of 1e-7 for m5, and at "
        "most 13 times the time and 2 GB for ten times the points",
        ["Function", "Points", "Seconds", "Peak GB", "Sup error"],
        rows,
    )


if __name__ == "__main__":
    main(
        "spline",
        {
            "paper": table_one,
            "tables": tables,
            "functions": functions,
            "loo": loo,
            "speed": speed,
            "speed_scaling": speed_scaling,
        },
    )
