import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from skpoint._inputs import object_vector, read_event_sets

SETS = [[2.0, 1.0], [], [3.0]]
NULL = [[2.0, 1.0], None, [3.0]]
PADDED = np.array([[2, 1], [np.nan, np.nan], [np.nan, 3]])
DELTAS = [[dt.timedelta(hours=h) for h in row] for row in SETS]
FORMS = {
    "lists": SETS,
    "none": NULL,
    "sets": [set(row) for row in SETS],
    "arrays": [np.array(row, np.float32) for row in SETS],
    "columns": [np.reshape(row, (-1, 1)) for row in SETS],
    "object": object_vector(SETS),
    "object column": object_vector(NULL)[:, None],
    "series": pd.Series(NULL, index=[9, 4, 5]),
    "frame": pd.DataFrame({"events": SETS}),
    "arrow": pd.Series(NULL, dtype=pd.ArrowDtype(pa.list_(pa.float64()))),
    "polars": pl.Series(NULL),
    "polars frame": pl.DataFrame({"events": SETS}),
    "padded": PADDED,
    "padded list": PADDED.tolist(),
    "padded frame": pd.DataFrame(PADDED),
    "padded nullable": pd.DataFrame(PADDED).astype("Float64"),
    "padded polars": pl.DataFrame(PADDED),
    "padded timedeltas": pd.DataFrame(PADDED).apply(pd.to_timedelta, unit="h"),
    "timedeltas": DELTAS,
    "timedelta indexes": [pd.to_timedelta(row) for row in DELTAS],
    "polars durations": pl.Series(DELTAS),
    "times": [[dt.time(int(h)) for h in row] for row in SETS],
    "polars times": pl.Series([[dt.time(int(h)) for h in row] for row in SETS]),
    "text": [["02:00", "01:00"], [], ["03:00"]],
}


def as_lists(y, **options):
    sets = read_event_sets(y, "y", "h", **options)
    return [sets[row].tolist() for row in range(len(sets))]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(form):
    assert as_lists(FORMS[form], n_rows=3, window=(1, 3)) == [[1, 2], [], [3]]


def test_sets_of_equal_size_and_of_size_one():
    assert as_lists(np.array([[2, 1], [3, 4]])) == [[1, 2], [3, 4]]
    assert as_lists(pl.Series([[2, 1]], dtype=pl.Array(pl.Int64, 2))) == [[1, 2]]
    assert as_lists(np.array([[2], [1]])) == [[2], [1]]
    assert as_lists([[], None]) == [[], []]


def test_the_callers_events_stay_unsorted():
    y = [np.array([2.0, 1.0])]
    assert as_lists(y) == [[1, 2]]
    assert y[0].tolist() == [2, 1]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([1.0, 2.0], "y, row 0, is the single value.*events_by_period"),
        (np.array([1.0, 2.0]), "events_by_group"),
        (
            [[], [pd.Timestamp("2021-01-01")]],
            "y, row 1, is a datetime.*events_by_period",
        ),
        ([[1.0], [2.0, np.nan]], "y, row 1, is NaN"),
        (np.array([[1.0], [np.inf]]), "y, row 1, is infinity"),
        (pd.Series([[1.0], np.nan]), r"y, row 1, is NaN.*\[\] or None"),
        ([[1.0], [dt.timedelta(hours=1)]], "y, row 1, is a timedelta"),
        ([[1.0], [2.0, 25.0]], "y, row 1, is 25, outside window"),
        ([[1.0]], "X has 2 rows but y has 1"),
        ([[[1, 2]], [[3, 4]]], "y, row 0, has shape"),
        (None, "requires y"),
    ],
)
def test_bad_sets_are_named(y, message):
    with pytest.raises(ValueError, match=message):
        as_lists(y, n_rows=2, window=(0, 24))
