"""Event logs as one set of events per period or group.

The results are the ``y`` that :class:`~skpoint.CoxFrechetRegressor` takes.
"""

from typing import Any

import numpy as np
import pandas as pd

from ._inputs import (
    Cycle,
    check_unit,
    object_vector,
    read_column,
    read_duration,
    read_keys,
)
from ._typing import FloatArray, IntArray

__all__ = ["events_by_group", "events_by_period"]

_MAX_PERIODS = 10**7


def events_by_period(
    times: Any, period: Any = "1D", *, start: Any = None, unit: str = "h"
) -> pd.Series:
    """Split a log of events into days, weeks or other periods.

    Parameters
    ----------
    times : array-like of shape (n,) or (n, 1)
        Datetimes, in any order. Timedeltas and numbers in `unit` count from zero.
    period : duration or float, default="1D"
        The length of a period. One that divides a day or is whole days follows the
        wall clock, so a day of 23 or 25 hours is still one day. Weeks start on Monday.
    start : duration, time of day or float, optional
        Where each period starts. ``"04:00"`` keeps a night with its evening; offsets
        still count from midnight, so they run from 4 to 28 hours.
    unit : {"s", "min", "h", "D"}, default="h"
        The unit of the offsets.

    Returns
    -------
    pandas.Series
        A sorted array of offsets for every period from the first event's to the
        last's, empty ones included, indexed by the period's start.

    Examples
    --------
    >>> from skpoint import events_by_period
    >>> log = ["2024-03-01 18:30", "2024-03-01 09:00", "2024-03-03 12:00"]
    >>> events_by_period(log)
    2024-03-01    [9.0, 18.5]
    2024-03-02             []
    2024-03-03         [12.0]
    dtype: object
    """
    column = read_column(times, "times")
    if column.kind == "time of day":
        raise ValueError(
            "times holds times of day without dates. Give datetimes, or use "
            "events_by_group with the dates as groups."
        )
    cycle = Cycle.of_column(column, "times", period, unit)
    shift = 0.0 if start is None else read_duration(start, "start", unit)
    if not 0 <= shift < cycle.period:
        raise ValueError(
            f"start must lie within the period, from 0 up to {cycle.period:g} {unit}; "
            f"got {start!r}."
        )
    phases = cycle.locate(column, "times")
    early = phases.phase < shift
    turns = phases.turn - early
    first, last = int(turns.min()), int(turns.max())
    if last - first >= _MAX_PERIODS:
        raise ValueError(
            f"times spans {last - first + 1:,} periods, and at most {_MAX_PERIODS:,} "
            f"are allowed. Check period={period!r}, and look for stray dates."
        )
    index = cycle.starts(np.arange(first, last + 1), shift)
    return _collect(phases.phase + early * cycle.period, turns - first, index)


def events_by_group(
    times: Any, groups: Any, *, index: Any = None, unit: str = "h"
) -> pd.Series:
    """Split a log of events by a key, such as a patient or a main shock.

    Parameters
    ----------
    times : array-like of shape (n,) or (n, 1)
        Numbers, timedeltas or times of day. For datetimes, first subtract the moment
        at which each group's clock starts.
    groups : array-like of shape (n,)
        The key of each event, matched to `times` by position.
    index : array-like, optional
        Every group, in the order wanted, including those without events. By default,
        the sorted keys of `groups`.
    unit : {"s", "min", "h", "D"}, default="h"
        The unit in which timedeltas and times of day are returned.

    Returns
    -------
    pandas.Series
        A sorted array of times for each group.

    Examples
    --------
    >>> from skpoint import events_by_group
    >>> events_by_group([2.5, 1.0, 4.0], ["a", "a", "c"], index=["a", "b", "c"])
    a    [1.0, 2.5]
    b            []
    c         [4.0]
    dtype: object
    """
    column = read_column(times, "times", empty=index is not None)
    if column.kind == "datetime":
        raise ValueError(
            "times holds datetimes (from row 0). Subtract each group's own start to "
            "get timedeltas, give times of day, or use events_by_period."
        )
    keys = read_keys(groups, "groups")
    if len(keys) != len(column.values):
        raise ValueError(
            f"times has length {len(column.values)} but groups has length {len(keys)}."
        )
    if index is None:
        rows, labels = keys.factorize(sort=True)
        labels = labels.set_names(keys.names)
    else:
        labels = read_keys(index, "index")
        if labels.has_duplicates:
            row = int(labels.duplicated().argmax())
            raise ValueError(f"index, row {row}, repeats the group {labels[row]!r}.")
        rows = labels.get_indexer(keys)
        if (unknown := rows < 0).any():
            row = int(unknown.argmax())
            raise ValueError(
                f"groups, row {row}, is {keys[row]!r}, which index does not list."
            )
    return _collect(column.since(0, check_unit(unit)), rows, labels)


def _collect(values: FloatArray, rows: IntArray, index: pd.Index) -> pd.Series:
    ends = np.cumsum(np.bincount(rows, minlength=len(index)))
    sets = np.split(values[np.lexsort((values, rows))], ends)[:-1]
    return pd.Series(object_vector(sets), index=index)
