import numpy as np
import pytest
from scipy import stats

import bayests as bt
from bayests.evaluation.exceedances import exceedance_tests
from tests.support import Z, assert_mean, prices


def test_the_tests_are_likelihood_ratios_of_counts(rng):
    hits = np.convolve(rng.random(500) < 0.03, [1, 1], "same") > 0
    tests, k = exceedance_tests(hits, 0.95, 1), hits.sum()
    rate = stats.power_divergence([k, 500 - k], [25, 475], lambda_="log-likelihood")
    pairs = np.bincount(2 * hits[:-1] + hits[1:]).reshape(2, 2)
    runs = stats.chi2_contingency(pairs, correction=False, lambda_="log-likelihood")
    found = [tests[f"p_{name}"] for name in ("kupiec", "independence", "christoffersen")]
    both = stats.chi2.sf(rate.statistic + runs.statistic, 2)
    np.testing.assert_allclose(found, [rate.pvalue, runs.pvalue, both])


def test_no_exceedance_at_all_is_tested_too():
    tests = exceedance_tests(np.zeros(250, bool), 0.99, 1)
    assert tests["p_kupiec"] == pytest.approx(stats.chi2.sf(-500 * np.log(0.99), 1))
    assert tests["p_independence"] == 1


def test_overlapping_forecasts_are_not_taken_for_clusters(rng):
    walks = rng.standard_normal((300, 1005)).cumsum(axis=1)
    hits = walks[:, 5:] - walks[:, :-5] < np.sqrt(5) * stats.norm.ppf(0.05)
    failed = {
        h: np.mean([exceedance_tests(row, 0.95, h)["p_christoffersen"] < 0.05 for row in hits])
        for h in (1, 5)
    }
    assert failed[5] < 0.05 + Z * np.sqrt(0.05 * 0.95 / 300) < 0.9 < failed[1]


def test_a_backtest_counts_the_falls_beyond_the_value_at_risk():
    y = prices(400, drift=0)
    models = {k: bt.RandomWalk(transform="log", priors={"sigma": k}) for k in (0.02, 0.01)}
    result = bt.backtest(models, y, test=300, risk=0.95, seed=1)
    table, rows = result.exceedances().loc[0.95], result.scores.query("model == '0.02'")
    assert_mean(
        stats.norm.cdf(np.log(rows.floor_95 / y[99:-1].to_numpy()) / 0.02), 0.05 + 0.9 / 4001
    )
    assert table.exceedances["0.02"] == (rows.actual < rows.floor_95).sum()
    assert table.expected["0.02"] == 15
    assert table.p_kupiec["0.01"] < 1e-6 < 0.01 < table.p_kupiec["0.02"]
