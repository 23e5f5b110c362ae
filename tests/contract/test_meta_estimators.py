"""The estimators inside scikit-learn's searches, pipelines and inspection tools."""

import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.inspection import permutation_importance
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    KFold,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_html_repr

from skpoint import (
    CircularIntensityDeconvolver,
    CoxFrechetRegressor,
    DispersalDensityEstimator,
)
from skpoint.datasets import make_cox_regression, make_dispersal

CV = KFold(2, shuffle=True, random_state=0)


def search(problem, **options):
    tuner = GridSearchCV(problem.estimator, problem.grid, cv=CV, error_score="raise")
    return tuner.set_params(**options).fit(problem.X, problem.y)


def test_clones_and_pickles_repeat_the_fit(problem):
    fitted = problem.fit()
    expected = fitted.predict(problem.points)
    again = clone(fitted)
    with pytest.raises(NotFittedError):
        again.predict(problem.points)
    assert_array_equal(
        again.fit(problem.X, problem.y).predict(problem.points), expected
    )
    opened = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(opened.predict(problem.points), expected)


def test_cross_validation_in_two_processes_matches_a_loop(problem):
    def rows(index):
        y = None if problem.y is None else [problem.y[i] for i in index]
        return problem.X[index], y

    expected = [
        clone(problem.estimator).fit(*rows(train)).score(*rows(test))
        for train, test in CV.split(problem.X)
    ]
    scores = cross_val_score(problem.estimator, problem.X, problem.y, cv=CV, n_jobs=2)
    assert_allclose(scores, expected, rtol=1e-5)
    result = cross_validate(problem.estimator, problem.X, problem.y, cv=CV)
    assert_allclose(result["test_score"], expected)


def test_halving_search(problem):
    tuner = HalvingGridSearchCV(
        problem.estimator, problem.grid, cv=CV, factor=2, random_state=0
    )
    tuner.set_params(error_score="raise", return_train_score=False)
    tuner.fit(problem.X, problem.y)
    assert np.isfinite(tuner.cv_results_["mean_test_score"]).all()
    expected = problem.fit(**tuner.best_params_).predict(problem.points)
    assert_allclose(tuner.predict(problem.points), expected)


def test_a_search_on_a_dask_cluster_matches_a_local_one(problem, dask_client):
    with joblib.parallel_config(backend="dask"):
        remote = search(problem, n_jobs=2)
    scores = search(problem).cv_results_["mean_test_score"]
    assert_allclose(remote.cv_results_["mean_test_score"], scores, rtol=1e-5)


def test_pipeline_with_a_column_transformer_keeps_names(problem):
    names = ["a", "b"][: problem.X.shape[1]]
    select = ColumnTransformer(
        [("keep", "passthrough", names)], verbose_feature_names_out=False
    ).set_output(transform="pandas")
    pipeline = Pipeline([("select", select), ("model", problem.estimator)])
    frame = pd.DataFrame(problem.X, columns=names).assign(label="text")
    pipeline.fit(frame, problem.y)
    assert pipeline[-1].feature_names_in_.tolist() == names
    assert pipeline[-1].n_features_in_ == len(names)
    points = pd.DataFrame(problem.points, columns=names).assign(label="text")
    plain = problem.fit()
    assert_allclose(pipeline.predict(points), plain.predict(problem.points))
    assert_allclose(pipeline.score(frame, problem.y), plain.score(problem.X, problem.y))
    assert not hasattr(pipeline[-1].fit(problem.X, problem.y), "feature_names_in_")


def test_regressors_refuse_reordered_columns(regression_problem):
    frame = pd.DataFrame(regression_problem.X, columns=["a", "b"])
    fitted = regression_problem.estimator.fit(frame, regression_problem.y)
    with pytest.raises(ValueError, match="same order"):
        fitted.predict(frame[["b", "a"]])


def test_permutation_importance_finds_the_column_that_matters(regression_problem):
    p = regression_problem
    result = permutation_importance(p.fit(), p.X, p.y, n_repeats=2, random_state=0)
    assert result.importances_mean[0] > 5 * abs(result.importances_mean[1])


def test_html_repr(problem):
    for estimator in (problem.estimator, problem.fit()):
        assert type(estimator).__name__ in estimator_html_repr(estimator)


def test_sample_weight_is_routed_to_fit_and_score(intensity_problem):
    p = intensity_problem
    weights = np.random.default_rng(1).integers(1, 4, len(p.X))
    expected = [
        clone(p.estimator)
        .fit(p.X[train].repeat(weights[train], axis=0))
        .score(p.X[test].repeat(weights[test], axis=0))
        for train, test in CV.split(p.X)
    ]
    with sklearn.config_context(enable_metadata_routing=True):
        p.estimator.set_fit_request(sample_weight=True)
        p.estimator.set_score_request(sample_weight=True)
        routed = {"sample_weight": weights}
        scores = cross_val_score(p.estimator, p.X, cv=CV, params=routed)
        pipeline = Pipeline([("model", p.estimator)]).fit(p.X, **routed)
    assert_allclose(pipeline[-1].integrate(0, 24), weights.sum())
    assert_allclose(scores, expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the fits may notice the hole too
def test_unshuffled_folds_of_sorted_events_warn(event_problem):
    events = np.sort(event_problem.X, axis=0)
    for train, test in KFold(5).split(events):
        with pytest.warns(UserWarning, match=r"KFold\(shuffle=True\)"):
            event_problem.estimator.fit(events[train]).score(events[test])


def test_shuffled_folds_of_sorted_events_do_not_warn(event_problem):
    events = np.sort(event_problem.X, axis=0)
    scores = cross_val_score(
        event_problem.estimator, events, cv=CV, error_score="raise"
    )
    assert np.isfinite(scores).all()


def test_a_bootstrap_on_a_dask_cluster_matches_a_local_one(dask_client):
    X, y = make_cox_regression(30, design="global", random_state=0)
    cox = CoxFrechetRegressor("global", n_bootstrap=50).fit(X, y)
    data = make_dispersal(200, random_state=0)
    dispersal = DispersalDensityEstimator(data.parents, method="nearest_parent")
    for fitted, points in ((cox, X[:1]), (dispersal.fit(data.offspring), [0.0])):
        local = fitted.set_params(random_state=0).confidence_band(points)
        with joblib.parallel_config(backend="dask"):
            fitted.set_params(n_jobs=2, verbose=True)
            assert_allclose(fitted.confidence_band(points), local, atol=1e-6)


def test_blocks_of_whole_days_do_not_warn():
    rng = np.random.default_rng(0)
    hours = np.sort(24 * rng.integers(0, 20, 1000) + rng.normal(12, 3, 1000) % 24)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, unit="h")
    scores = cross_val_score(CircularIntensityDeconvolver(), times, error_score="raise")
    assert np.ptp(scores) < 0.3


def test_an_events_score_is_finite_and_ignores_the_size_of_the_fold(event_problem):
    fitted, X = event_problem.fit(), event_problem.X[:8]
    singles = [fitted.score(row[None]) for row in X]
    assert_allclose(np.mean(singles), fitted.score(X))
    assert_allclose(singles, fitted.score_samples(X))
    assert np.isfinite(fitted.score([[1e6]]))


def test_bands_surround_the_prediction(banded_problem):
    fitted, points = banded_problem.fit(random_state=0), banded_problem.points
    if "n_bootstrap" in fitted.get_params():
        fitted.set_params(n_bootstrap=20)
    centre = fitted.predict(points)
    lower, upper = fitted.confidence_band(points)
    wide_lower, wide_upper = fitted.confidence_band(points, simultaneous=True)
    slack = 1e-9 * centre.max()
    assert np.all(np.diff([0 * centre, wide_lower, lower, centre], axis=0) >= -slack)
    assert np.all(np.diff([centre, upper, wide_upper], axis=0) >= -slack)
    with pytest.raises(ValueError, match="level must be"):
        fitted.confidence_band(points, level=95)
