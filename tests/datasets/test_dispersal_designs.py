import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skpoint.datasets import make_dispersal


def test_the_papers_design():
    data = make_dispersal(
        4000, scale=0.01, offspring_rate=2, n_background=50, random_state=0
    )
    linked = data.parent_index >= 0
    steps = data.offspring[linked] - data.parents[data.parent_index[linked]]
    counts = np.bincount(data.parent_index[linked], minlength=4000)
    assert np.count_nonzero(~linked) == 50
    assert stats.kstest(steps / 0.01 + 0.5, stats.beta(2, 3).cdf).pvalue > 0.01
    assert (counts.mean(), counts.var()) == pytest.approx((2, 2), rel=0.08)


def test_one_to_one_in_space_is_repeatable():
    first, second = (
        make_dispersal(50, n_features=3, one_to_one=True, random_state=0) for _ in "ab"
    )
    assert first.offspring.shape == first.parents.shape == (50, 3)
    assert sorted(first.parent_index) == list(range(50))
    assert_array_equal(first.offspring, second.offspring)


@pytest.mark.parametrize(
    "bad",
    [{"scale": 0}, {"distribution": "beta"}, {"offspring_rate": 2, "one_to_one": True}],
)
def test_bad_parameters(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_dispersal(**bad)
