"""Fit more points than a matrix of rows × rows can hold, in three or more columns.

No spline space there is both fine and small enough for least squares, so the pilot
takes in the rows that it predicts worst, until it holds as many as it can.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ._axis import Indices
from ._direct import is_noisy, without_spikes
from ._pilot import Pilot, krige, sample_rows
from ._sample import Fit, Sample
from ._space import (
    KnotPlacer,
    direct_rows,
    probes_between,
    resolving_counts,
    roomy_counts,
)
from ._tensor import project

_CANDIDATES = 30_000


def _grow(pilot: Pilot, sample: Sample, rows: Indices) -> Pilot:
    points, values = sample.points, sample.values
    most = min(direct_rows(points.shape[1]), len(values) - 500)
    while pilot.prior is not None and len(rows) < most and pilot.error > 1e-7:
        others = np.setdiff1d(np.arange(len(values)), rows, assume_unique=True)
        others = others[sample_rows(len(others), _CANDIDATES, seed=len(rows))]
        count = min(len(rows), most - len(rows))
        chances = np.ones(len(others))
        if not is_noisy(pilot):
            chances = np.abs(values[others] - pilot(points[others]))
        # A weighted draw, since the very worst rows tend to sit together.
        keys = chances / np.random.default_rng(0).exponential(size=len(others))
        rows = np.union1d(rows, others[np.argsort(-keys)[:count]])
        pilot = krige(pilot.prior, points[rows], values[rows])[0]
    return pilot


def fit_greedy(
    pilots: Sequence[Pilot],
    samples: Sequence[Sample],
    seen: Indices,
    degrees: Sequence[int] | None,
) -> list[Fit]:
    """Fit every output in one space. The pilots were fitted to the rows `seen`."""
    points = samples[0].points
    probes = probes_between(points[seen])
    pilots = [
        without_spikes(_grow(pilot, sample, seen), probes)
        for pilot, sample in zip(pilots, samples, strict=True)
    ]
    placer, counts = KnotPlacer(points, pilots, degrees), roomy_counts(points[seen])
    for pilot, sample in zip(pilots, samples, strict=True):
        counts = resolving_counts(placer, pilot, probes, counts, sample.floating)
    fits = []
    for pilot, sample in zip(pilots, samples, strict=True):
        spline = project(pilot.blocks, placer.axes(counts))
        largest = sample.largest_residual(spline)
        floating = sample.floating + spline.rounding_error()
        fit = Fit(spline, max(floating, sample.rounding), pilot.error)
        if is_noisy(pilot):
            fit = replace(fit, precision=largest + floating, noise=pilot.noise)
        fits.append(replace(fit, proved=largest <= fit.precision))
    return fits
