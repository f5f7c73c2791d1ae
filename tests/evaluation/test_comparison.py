import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from bayests.evaluation.comparison import holm, mean_difference
from tests.support import Z


@pytest.mark.parametrize("horizon", [1, 5, 20])
def test_overlap_does_not_make_false_findings(horizon, rng):
    n, repeats = 250, 4000
    shocks = rng.normal(size=(repeats, n + horizon - 1))
    overlapping = np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=1).sum(axis=2)
    found = np.array([mean_difference(x, horizon) for x in overlapping])
    assert abs((found[:, 2] < 0.05).mean() - 0.05) < Z * np.sqrt(0.05 * 0.95 / repeats)
    assert np.sqrt((found[:, 1] ** 2).mean()) == pytest.approx(found[:, 0].std(), rel=0.1)


def test_holm(rng):
    p = rng.random(6) ** 3
    np.testing.assert_allclose(holm(p), multipletests(p, method="holm")[1])
