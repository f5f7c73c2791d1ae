"""The tests of equal predictive ability. benchmarks/verdict.py measures their rates closely."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from bayests.evaluation import comparison, conclusion
from bayests.evaluation.comparison import Difference, batches_with_error, holm, mean_difference
from bayests.evaluation.confidence_set import confidence_set_p_values
from bayests.evaluation.contest import Contest
from benchmarks import verdict
from tests.support import Z

LIMITS = {250: 0.15, 1000: 0.10, 4000: 0.07}


def margin(rate, runs):
    return Z * np.sqrt(rate * (1 - rate) / runs)


def test_without_persistence_it_is_the_cosine_test(rng, monkeypatch):
    monkeypatch.setattr(comparison, "signs_of_persistence", lambda *_: ([], []))
    d, t = rng.normal(0.2, 1, 125), np.arange(125) + 0.5
    waves = np.sqrt(2 / 125) * np.cos(np.pi * np.outer(np.arange(1, 26), t) / 125)
    se = np.sqrt(np.mean((waves @ d) ** 2) / 125)
    expected = (d.mean(), se, 2 * stats.t.sf(abs(d.mean()) / se, 25))
    assert mean_difference(d, 1)[:3] == pytest.approx(expected)
    assert mean_difference(1e200 * d, 1).p == pytest.approx(expected[2])


def test_clustered_volatility_makes_few_false_findings_and_would_make_many(rng, monkeypatch):
    rates = verdict.two_walks(verdict.sv, rng, 150, 1000)
    assert rates["false findings"] < LIMITS[1000]
    assert rates["abstains"] < 0.25
    assert rates["interval covers"] > 0.95 - margin(0.05, 150)
    monkeypatch.setattr(comparison, "signs_of_persistence", lambda *_: ([], []))
    assert verdict.two_walks(verdict.sv, rng, 150, 1000)["false findings"] > 0.25


def test_a_year_of_a_clustered_series_is_too_short(rng):
    assert verdict.two_walks(verdict.garch, rng, 60, 250, history=1000)["abstains"] > 0.6


def test_independent_differences_are_found(rng):
    rates = verdict.independent(rng, 300, 250)
    assert rates["power at +3"] > 0.6
    assert rates["abstains"] < 0.03


@pytest.mark.slow
@pytest.mark.parametrize("days", LIMITS)
@pytest.mark.parametrize("process", [verdict.sv, verdict.garch])
def test_the_size_is_within_its_limit(process, days, rng):
    assert verdict.two_walks(process, rng, 1500, days)["false findings"] < LIMITS[days]


@pytest.mark.slow
@pytest.mark.parametrize("process", [verdict.sv, verdict.garch])
def test_eight_equal_models_stay_in_the_set(process, rng):
    assert verdict.eight_models(process, rng, 200, 1000)["all eight stay"] > 0.85


@pytest.mark.parametrize("horizon", [5, 20])
def test_overlap_does_not_make_false_findings(horizon, rng):
    shocks = rng.normal(size=(600, 250 + horizon - 1))
    overlapping = np.lib.stride_tricks.sliding_window_view(shocks, horizon, axis=1).sum(axis=2)
    p = np.array([mean_difference(x, horizon).p for x in overlapping])
    assert 0.005 < (p < 0.05).mean() < 0.05 + margin(0.05, 600)


def test_simulation_noise_and_tiny_gains_are_not_findings(rng):
    d = 0.01 + 1e-4 * rng.normal(size=200)
    assert mean_difference(d, 1, negligible=0.001).p < 1e-4
    noisy = mean_difference(d, 1, noise=batches_with_error(np.array(0.02)))
    assert noisy.se == pytest.approx(0.02, rel=1e-3)
    assert noisy.p > 0.5
    tiny = mean_difference(d / 100, 1, negligible=0.001)
    assert (tiny.negligible, tiny.p) == (True, 1)
    unsure = rng.normal(size=200)
    assert not mean_difference(unsure - unsure.mean(), 1, negligible=0.001).negligible


def test_holm(rng):
    p = rng.random(6) ** 3
    np.testing.assert_allclose(holm(p), multipletests(p, method="holm")[1])


def test_the_confidence_set_is_arch_s_at_blocks_of_one(rng):
    from arch.bootstrap import MCS

    n, reps = 600, 4000
    own = rng.normal(size=(5, n)) * np.array([[1], [1], [0.5], [2], [1]])
    scores = own - own.mean(axis=1, keepdims=True) + rng.normal(size=n)
    scores -= np.array([[0], [0.06], [0.1], [0.22], [0.4]])
    pairs = {}
    for a, b in itertools.combinations(range(5), 2):
        d = scores[a] - scores[b]
        pairs[a, b] = Difference(d.mean(), stats.sem(d), stats.ttest_1samp(d, 0).pvalue, n - 1)
    theirs = MCS(-scores.T, 0.1, reps, block_size=1, method="R", bootstrap="circular", seed=1)
    theirs.compute()
    expected = theirs.pvalues["Pvalue"].sort_index().to_numpy()
    found = confidence_set_p_values(scores, pairs)
    assert (np.abs(found - expected) <= margin(expected, reps / 2) + 1 / reps).all()
    assert np.flatnonzero(found >= 0.1).tolist() == theirs.included


def test_the_set_takes_twins_and_models_without_a_score(rng):
    good = rng.normal(size=300)
    failed = np.where(np.arange(300) == 7, -np.inf, good)
    scores = np.array([good, good, good - 1 + rng.normal(size=300), failed, np.nan * good])
    contest = Contest(scores, 2, 1)
    assert contest.confidence_set()["in_confidence_set"].tolist() == [True, True] + 3 * [False]
    tests, days = contest.in_the_long_run(), contest.on_these_days()
    assert tests["p_best"][1] == 1
    assert tests["p_baseline"][3] == 0
    assert not tests["too_short"].any()
    assert days["log_bayes_factor"][0] == pytest.approx((good - scores[2]).sum())
    assert np.isnan(days["log_bayes_factor"][4])
    assert np.isnan(Contest(scores, 2, 5).on_these_days()["log_bayes_factor"]).all()


def test_each_verdict_is_put_in_words():
    rows = {
        "a": [0.22, 0.05, 0.01, False, False],
        "b": [0.2, np.nan, np.nan, True, False],
        "c": [0.01, 0.1, 0.9, False, False],
        "d": [1e-5, 1e-5, 1, False, True],
        "walk": [0, 0, np.nan, False, False],
        "e": [-0.3, 0.05, 0.001, False, False],
    }
    columns = ["diff_baseline", "se_baseline", "p_baseline", "too_short", "negligible"]
    table = pd.DataFrame.from_dict(rows, "index", columns=columns)
    words = ["better", "too short to tell", "could be chance", "negligible", "baseline", "worse"]
    assert list(conclusion.verdicts(table, "walk")) == words
    assert conclusion.lasting(table, "walk") == (
        "we can expect a (+0.22 ± 0.050) to beat the baseline, walk. The baseline predicts better "
        "than e (-0.30 ± 0.050). The period is too short to tell whether the difference of b will "
        "last. The difference of d is negligible."
    )
