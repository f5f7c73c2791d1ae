import itertools

import numpy as np
import pytest
from scipy import special, stats

import bayests as bt
from bayests.evaluation.exceedances import exceedance_tests, shortfall_test
from tests.support import Z, prices


def likelihood_ratios(hits, rate):
    n, k = len(hits), hits.sum()
    pairs = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).reshape(2, 2)
    expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / (n - 1)
    coverage = 2 * special.rel_entr([k, n - k], [n * rate, n * (1 - rate)]).sum()
    return coverage, 2 * special.rel_entr(pairs, expected).sum()


def test_the_p_values_are_those_of_every_sequence_counted(rng):
    every = np.array(list(itertools.product([False, True], repeat=10)))
    coverage, clusters = np.array([likelihood_ratios(hits, 0.2) for hits in every]).T
    counts, both = every.sum(axis=1), coverage + clusters
    chances = 0.2**counts * 0.8 ** (10 - counts)
    for i in [0, 1, 1023, *rng.integers(1024, size=40)]:
        tests = exceedance_tests(every[i], 0.8, 1)
        exact = {
            "p_kupiec": chances[coverage >= coverage[i] - 1e-9].sum(),
            "p_independence": (clusters >= clusters[i] - 1e-9)[counts == counts[i]].mean(),
            "p_christoffersen": chances[both >= both[i] - 1e-9].sum(),
        }
        assert {name: tests[name] for name in exact} == pytest.approx(exact)


def test_in_a_long_test_they_are_those_of_chi_square(rng):
    hits = rng.random(20_000) < 0.1
    tests, (coverage, clusters) = exceedance_tests(hits, 0.9, 1), likelihood_ratios(hits, 0.1)
    found = [tests[f"p_{name}"] for name in ("kupiec", "independence", "christoffersen")]
    limits = stats.chi2.sf([coverage, clusters, coverage + clusters], [1, 1, 2])
    np.testing.assert_allclose(found, limits, atol=0.03)  # the probability of one count


def test_a_year_without_an_exceedance_is_no_failure():
    tests, law = exceedance_tests(np.zeros(250, bool), 0.99, 1), stats.binom(250, 0.01)
    assert tests["p_kupiec"] == pytest.approx(law.pmf(0) + law.sf(6))
    assert tests["p_independence"] == 1
    assert shortfall_test(np.full(250, 0.5), 0.99, 1) == pytest.approx(2 * law.pmf(0))


@pytest.mark.parametrize(("n", "prob"), [(250, 0.99), (600, 0.95)])
def test_the_shortfall_test_has_its_simulated_law(n, prob, rng):
    pit = rng.random((4000, n))
    totals = np.maximum(1 - pit / (1 - prob), 0).sum(axis=1)
    for i in totals.argsort()[[600, 3000, 3900]]:
        tail = min((totals <= totals[i]).mean(), (totals >= totals[i]).mean())
        assert abs(shortfall_test(pit[i], prob, 1) / 2 - tail) < Z * np.sqrt(tail / 4000)


def test_a_right_value_at_risk_can_have_a_wrong_shortfall(rng):
    steps, cut = rng.normal(size=1500), stats.norm.ppf(0.05)
    deep = np.where(steps < cut, cut + 4 * (steps - cut), steps)
    walk = {"walk": bt.RandomWalk(priors={"sigma": 1})}
    design = {"test": 1400, "refit_every": 1400, "risk": 0.95, "draws": 250, "seed": 1}
    right, wrong = (bt.backtest(walk, x.cumsum(), **design) for x in (steps, deep))
    tail = right.scores.tail_mean_95 - steps.cumsum()[99:-1]
    assert abs(tail.mean() + stats.norm.pdf(cut) / 0.05) < 0.02
    right, wrong = right.exceedances().iloc[0], wrong.exceedances().iloc[0]
    assert wrong.p_shortfall < 0.01 < min(right.p_shortfall, wrong.p_kupiec)
    assert 0.6 < right.shortfall_ratio < 1.4 < 2.5 < wrong.shortfall_ratio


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
    levels = stats.norm.cdf(np.log(rows.floor_95 / y[99:-1].to_numpy()) / 0.02)
    np.testing.assert_allclose(levels, 0.05)
    assert table.exceedances["0.02"] == (rows.actual < rows.floor_95).sum()
    assert table.expected["0.02"] == 15
    assert table.p_kupiec["0.01"] < 1e-6 < 0.01 < table.p_kupiec["0.02"]
