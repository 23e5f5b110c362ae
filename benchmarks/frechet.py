"""Accuracy and speed of CoxFrechetRegressor: the paper's designs, and real data."""

import time
from typing import Any

import numpy as np
from _frechet_cases import (
    HOURS,
    PROBABILITIES,
    SHAPES,
    Barycentre,
    Boosting,
    Histogram,
    real_data,
    simulate,
    step_quantiles,
    true_density,
    waves,
)
from _harness import Skip, Table, best_time, main, peak_memory
from scipy import stats
from sklearn.model_selection import LeaveOneOut, RepeatedKFold, cross_val_score

from skpoint import CoxFrechetRegressor
from skpoint.datasets import make_cox_regression

SWEEP = (np.arange(50)[:, np.newaxis] + 0.5) / 50
NEW = np.array([[0.1], [0.3], [0.5], [0.7], [0.9]])


def as_in_the_paper(method: str, n_rows: int) -> CoxFrechetRegressor:
    return CoxFrechetRegressor(
        method,
        window=(0, 1),
        bandwidth=n_rows**-0.2,
        kernel="epanechnikov",
        empty="uniform",
        debias=False,
    )


def shape_error(model: CoxFrechetRegressor, truth: np.ndarray) -> float:
    """Return the integrated squared Wasserstein error, times 10⁵."""
    return 1e5 * np.mean((model.predict_quantiles(SWEEP, PROBABILITIES) - truth) ** 2)


def designs(options: Any) -> Table:
    rows = []
    for design, name, targets, runs in [
        ("local", "V-B", (260, 165, 55), (60, 40, 20)),
        ("global", "V-C", (5.5, 2.8, 1.1), (200, 100, 50)),
    ]:
        truth = make_cox_regression(1, design=design, return_truth=True)[2]
        shape = truth.quantiles(SWEEP, PROBABILITIES, linear=design == "global")
        for n_rows, target, n_runs in zip((100, 200, 500), targets, runs, strict=True):
            n_runs, errors = n_runs // 10 if options.quick else n_runs, []
            for seed in range(n_runs):
                X, y = make_cox_regression(n_rows, design=design, random_state=seed)
                model = CoxFrechetRegressor(design, window=(0, 1)).fit(X, y)
                factor = 1.1 * model.predict_count(SWEEP) / model.mean_count_
                count = 1e5 * np.mean((factor - 1 - 0.2 * SWEEP[:, 0]) ** 2)
                paper = model  # the global fits differ in nothing that is measured
                if design == "local":
                    paper = as_in_the_paper(design, n_rows).fit(X, y)
                errors.append(
                    [shape_error(model, shape), shape_error(paper, shape), count]
                )
            medians = np.median(errors, axis=0)
            rows.append([f"{name}, {design}", n_rows, n_runs, f"≤ {target}", *medians])
    header = [
        "Design",
        "Rows",
        "Runs",
        "Target",
        "Shape",
        "Shape, paper's settings",
        "Factor",
    ]
    return Table("Median integrated squared error × 10⁵", header, rows)


def sparse(options: Any) -> Table:
    truth = make_cox_regression(1, return_truth=True)[2].quantiles(SWEEP, PROBABILITIES)
    rows = []
    for n_rows in (100, 200, 500):
        errors = []
        for seed in range(3 if options.quick else 30):
            X, y = make_cox_regression(n_rows, count_scale=1, random_state=seed)
            models = [as_in_the_paper("local", n_rows)]
            models += [
                CoxFrechetRegressor(window=(0, 1), debias=d) for d in ("auto", True)
            ]
            errors.append([round(shape_error(m.fit(X, y), truth)) for m in models])
        rows.append([n_rows, *np.median(errors, axis=0).round().astype(int)])
    header = ["Rows", "Paper's settings", "Default", "debias=True"]
    return Table("Appendix G, about one event a row: median ISE × 10⁵", header, rows)


def debias(options: Any) -> Table:
    truth = stats.norm.ppf(PROBABILITIES, 8 + 8 * NEW, 1.5 + NEW)
    rows = []
    for count in (2, 5, 10, 20):
        results = []
        for seed in range(2 if options.quick else 10):
            X, y = simulate("bump", 500, count, seed)
            models = [
                CoxFrechetRegressor(window=(0, 24), debias=d) for d in (False, True)
            ]
            fits = [m.fit(X, y).predict_quantiles(NEW, PROBABILITIES) for m in models]
            spreads = [np.mean(q.std(axis=1) / truth.std(axis=1)) for q in fits]
            results.append(spreads + [np.mean((q - truth) ** 2) for q in fits])
        rows.append([count, *np.mean(results, axis=0)])
    header = [
        "Events a row",
        "Spread, False",
        "Spread, True",
        "Error, False",
        "Error, True",
    ]
    caption = "debias on a bump: spread ÷ the truth's, and squared Wasserstein error"
    return Table(caption, header, rows)


def metrics(options: Any) -> Table:
    times, centres = np.linspace(0, 1, 1001), (1 + NEW) / 3
    signal = stats.norm.pdf(times, centres, 0.05)
    mixture = stats.norm.cdf(times, centres - 0.15, 0.05)
    mixture = (mixture - stats.norm.cdf(times, centres + 0.15, 0.05)) / 0.3
    rows = []
    for metric in ("wasserstein", "euclidean"):
        errors = []
        for seed in range(2 if options.quick else 10):
            data = make_cox_regression(
                500, design="shift", count_scale=200, random_state=seed
            )
            model = CoxFrechetRegressor(window=(0, 1), metric=metric).fit(*data)
            density = model.predict_density(NEW, times)
            errors.append(
                [np.trapezoid(abs(density - f), times) for f in (signal, mixture)]
            )
        rows.append([metric, *np.mean(errors, axis=(0, 2))])
    header = ["metric", "To the signal", "To the mean intensity"]
    return Table("Appendix H: L1 distance of the density", header, rows)


def curves(options: Any) -> Table:
    rows = []
    settings = [(500, {}), (100, {}), (10, {})]
    settings += [(500, {"debias": False}), (500, {"metric": "euclidean"})]
    for name, (target, _, _) in SHAPES.items():
        truth, errors = true_density(name, NEW), []
        for seed in range(1 if options.quick else 5):
            data = {count: simulate(name, 200, count, seed) for count in (500, 100, 10)}
            models = [
                CoxFrechetRegressor(window=(0, 24), **extra).fit(*data[count])
                for count, extra in settings
            ]
            errors.append([abs(m.predict_density(NEW, HOURS) - truth) for m in models])
        rows.append([name, target, *np.trapezoid(errors, HOURS).mean(axis=(0, 2))])
    header = ["Shape", "Target", "500 events a row", "100", "10"]
    header += ["500, debias=False", "500, euclidean"]
    return Table("L1 error of the density, from 200 rows", header, rows)


def held_out(model: Any, X: np.ndarray, y: Any, splits: Any) -> np.ndarray:
    """Return the mean shape error, count error and log-likelihood of held-out rows."""
    quantiles, scores = step_quantiles(y), []
    for train, test in splits.split(X):
        model.fit(X[train], y[train])
        shape = (model.predict_quantiles(X[test], PROBABILITIES) - quantiles[test]) ** 2
        count, sizes = model.predict_count(X[test]), np.array([*map(len, y[test])])
        likelihood = np.full(len(test), np.nan)
        if hasattr(model, "predict"):
            rates = model.predict(X[test], np.concatenate(y[test]))
            rows = np.repeat(np.arange(len(test)), sizes)
            logs = np.log(rates[rows, np.arange(len(rows))] + 1e-6)
            likelihood = np.bincount(rows, logs, len(test)) - count
        scores.append([shape.mean(axis=1), (count - sizes) ** 2, likelihood])
    shape, count, likelihood = np.hstack(scores)
    return np.array([np.nanmean(shape), count.mean(), likelihood.mean()])


def real(options: Any) -> Table:
    if options.data is None:
        raise Skip("it needs --data")
    splits = RepeatedKFold(n_repeats=1 if options.quick else 3, random_state=0)
    targets, rows = {"bicycles": "≤ 0.93", "aftershocks": "≤ 0.92"}, []
    for name, (data, window) in real_data(options.data).items():
        baseline = held_out(Barycentre(), *data, splits)
        for method, model in {
            "default": CoxFrechetRegressor(window=window),
            "global": CoxFrechetRegressor("global", window=window),
            "euclidean": CoxFrechetRegressor(window=window, metric="euclidean"),
            "histogram": Histogram(window),
            "gradient boosting": Boosting(),
        }.items():
            shape, count, likelihood = held_out(model, *data, splits)
            target = targets.get(name, "") if method == "default" else ""
            shares = [f"{shape / baseline[0]:.3f}", f"{count / baseline[1]:.3f}"]
            likelihood = "" if np.isnan(likelihood) else f"{likelihood:.2f}"
            rows.append([name, method, target, *shares, likelihood])
    header = ["Data", "Method", "Target", "Shape", "Count", "Log-likelihood a row"]
    return Table("Held-out squared errors as shares of the barycentre's", header, rows)


def coverage(options: Any) -> Table:
    X, times = NEW[::2], np.linspace(0, 1, 101)
    truth = make_cox_regression(100, design="global", return_truth=True)[2]
    paper = truth.density(X, times, linear=True) * truth.count(X)[:, np.newaxis]
    night = 100 * true_density("day, empty 02:00–06:00", X)[:, ::20]
    rows = []
    for name, target, method, length, at, rates in [
        ("V-C, global", "88–99", "global", 1, times, paper),
        ("day with a night, local", "", "local", 24, HOURS[::20], night),
    ]:
        covered = []
        for seed in range(4 if options.quick else 50):
            if method == "global":
                data = make_cox_regression(100, design="global", random_state=seed)
            else:
                data = simulate("day, empty 02:00–06:00", 100, 100, seed)
            model = CoxFrechetRegressor(method, window=(0, length), random_state=seed)
            model.set_params(n_bootstrap=100).fit(*data)
            lower, upper = model.confidence_band(X, times=at)
            covered.append((lower <= rates) & (rates <= upper))
        share = 100 * np.mean(covered, axis=0)
        rows.append(
            [name, target, share.mean(), share[rates > rates.max() / 10].mean()]
        )
    header = [
        "Design",
        "Target",
        "Whole window",
        "Where the rate exceeds 10% of its peak",
    ]
    return Table("Coverage of 95% pointwise bands, in per cent", header, rows)


def speed_search(options: Any) -> Table:
    X, y = waves(500, 1)
    model = CoxFrechetRegressor(window=(0, 24))
    ours = best_time(lambda: model.fit(X, y))
    candidates = model.bandwidth_search_["bandwidth"][:, 0]
    # Every fold of a leave-one-out search costs the same, so a few stand for all.
    folds = list(LeaveOneOut().split(X))[:: 250 if options.quick else 50]
    start = time.perf_counter()
    for bandwidth in candidates:
        cross_val_score(model.set_params(bandwidth=bandwidth), X, y, cv=folds)
    grid = (time.perf_counter() - start) * len(X) / len(folds)
    header = ["Candidates", "Automatic fit, s", "GridSearchCV, s", "Ratio", "Target"]
    row = [len(candidates), ours, round(grid), round(grid / ours), "≥ 100"]
    return Table("Choosing the bandwidth for 500 rows", header, [row])


def time_fit(n_rows: int, n_columns: int) -> tuple[float, float]:
    X, y = waves(n_rows, n_columns)
    model = CoxFrechetRegressor(window=(0, 24))
    return best_time(lambda: model.fit(X, y), 2), best_time(
        lambda: model.predict(X[:200]), 2
    )


def speed_scale(options: Any) -> Table:
    rows, size = [], 500 if options.quick else 2000
    for n_columns in (1, 3):
        small, _ = time_fit(size, n_columns)
        (large, predict), memory = peak_memory(time_fit, 10 * size, n_columns)
        rows.append(
            [n_columns, small, large, large / small, memory, 1000 * predict / 200]
        )
    header = ["Predictors", f"Fit {size:,} rows, s", f"Fit {10 * size:,}, s"]
    header += ["Ratio (target ≤ 15)", "Peak GB (target < 1)", "One curve, ms"]
    return Table("Rows of 100 events, bandwidth search included", header, rows)


if __name__ == "__main__":
    sections = [designs, sparse, debias, metrics, curves, real, coverage]
    sections += [speed_search, speed_scale]
    main("frechet", {section.__name__: section for section in sections})
