import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from bayests.evaluation.comparison import holm, in_words, mean_difference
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


def test_a_gain_that_the_number_of_rivals_explains_is_said_to_be_unproved():
    columns = ["diff_baseline", "se_baseline", "p_baseline", "p_best"]
    rows = {
        "a": [0.22, 0.1, 0.06, np.nan],
        "b": [0.01, 0.1, 0.9, 0.2],
        "walk": [0, 0, np.nan, 0.06],
    }
    words = in_words(pd.DataFrame.from_dict(rows, "index", columns=columns), "walk", 1, 250)
    assert "no model beats the baseline" in words
    assert "a (+0.22 ± 0.10) is over two standard errors" in words
    assert "among 2 rivals" in words
