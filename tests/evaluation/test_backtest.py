import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import bayests as bt
from bayests.errors import ConvergenceWarning, InputError
from bayests.evaluation.scores import sample_scores
from tests.support import assert_mean, prices


def walk(sigma, **arguments):
    return bt.RandomWalk(transform="log", priors={"sigma": sigma}, **arguments)


MODELS = {"rcar": bt.HierarchicalRCAR(transform="log"), "walk": bt.RandomWalk(transform="log")}


@pytest.mark.parametrize("h", [1, 4])
def test_every_score_of_a_known_walk(h):
    y = prices(300)
    result = bt.backtest({"w": walk(0.02)}, y, test=200, horizon=h, prob=0.8, seed=1)
    scores, row = result.scores, result.table.loc["w"]
    assert list(scores.origin) == list(y.index[99:-h])
    assert list(scores.time) == list(y.index[99 + h :])
    start, actual, sd = y[99:-h].to_numpy(), y[99 + h :].to_numpy(), 0.02 * np.sqrt(h)
    law = stats.lognorm(sd, scale=start)
    np.testing.assert_allclose(scores.log_score, law.logpdf(actual))
    assert_mean(scores.crps - scoringrules.crps_lognormal(actual, np.log(start), sd), 0)
    shortfall = start * np.exp(sd**2 / 2) * stats.norm.cdf(stats.norm.ppf(0.01) - sd) / 0.01
    exact = {"pit": law.cdf(actual), "median": start, "upper_80": law.ppf(0.9)}
    if h == 1:  # No path plays a part.
        for name, values in (
            exact | {"floor_99": law.ppf(0.01), "tail_mean_99": shortfall}
        ).items():
            np.testing.assert_allclose(scores[name], values, rtol=1e-6)
    else:
        for name, values in exact.items():
            assert_mean(scores[name] - values, 0)

    error = actual - scores["median"]
    misses = {0.1: actual - scores.lower_80, 0.5: error, 0.9: actual - scores.upper_80}
    expected = {
        "log_score": law.logpdf(actual).mean(),
        "pinball": np.mean([np.maximum(q * e, (q - 1) * e) for q, e in misses.items()]),
        "mae": error.abs().mean(),
        "rmse": np.sqrt((error**2).mean()),
        "mape": 100 * (error.abs() / actual).mean(),
        "coverage_80": ((misses[0.1] > 0) & (misses[0.9] < 0)).mean(),
        "width_80": (scores.upper_80 - scores.lower_80).mean(),
        "n": 201 - h,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_the_log_score_averages_densities_over_the_posterior():
    y, prior = np.log(prices(12)), bt.priors.OnVariance(bt.priors.InverseGamma(2, 1e-3))
    result = bt.backtest(
        bt.RandomWalk(priors={"sigma": prior}), y, test=1, draws=20_000, thin=3, seed=1
    )
    shape, scale = 2 + 5, 1e-3 + (y[:-1].diff() ** 2).sum() / 2
    exact = stats.t(2 * shape, y.iloc[-2], np.sqrt(scale / shape)).logpdf(y.iloc[-1])
    assert abs(result.scores.log_score[0] - exact) < 4.5 * result.scores.log_score_mcse[0] < 0.01


def test_returns_and_log_prices_compete_on_the_same_scale():
    noise = {"lam": 0, "gamma": 0, "tau": 0.02}
    models = {
        "prices": walk(0.02),
        "returns": bt.HierarchicalRCAR(transform="log-return", priors=noise),
    }
    table = bt.backtest(models, prices(), test=30, horizon=[1, 5], draws=10, seed=1).table
    assert table.index.names == ["horizon", "model"]
    np.testing.assert_allclose(table.diff_baseline, 0, atol=1e-9)


def test_the_crps_is_that_of_scoringrules(rng):
    draws, actual = np.sort(1e6 + rng.standard_t(3, (20, 51))), 1e6 + rng.normal(size=20)
    np.testing.assert_allclose(
        sample_scores(draws, actual, [0.9], [0.99])["crps"],
        scoringrules.crps_ensemble(actual, draws, estimator="nrg", backend="numpy"),
    )


def test_the_monte_carlo_error_of_the_table_is_a_bound():
    model = bt.RandomWalk(transform="log")
    tables = [bt.backtest(model, prices(40), test=10, seed=seed).table for seed in range(12)]
    table = pd.concat(tables)
    assert 0.2 < table.log_score.std() / table.log_score_mcse.mean() < 1.5


def test_windows_and_refits():
    y = prices()
    refits = bt.backtest(MODELS["walk"], y, test=25, refit_every=10, window=60, seed=1).refits
    assert list(refits.origin) == list(y.index[[124, 134, 144]])
    assert list(refits.start) == list(y.index[[65, 75, 85]])
    assert refits.converged.all()


@pytest.mark.parametrize(
    "executor",
    [
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ],
    ids=["threads", "processes"],
)
def test_numbers_depend_on_neither_the_executor_nor_the_other_models(executor):
    design = {"test": 30, "refit_every": 10, "horizon": [1, 2], "seed": 3}
    alone = bt.backtest({"walk": MODELS["walk"]}, prices(), **design).scores
    with executor() as pool:
        both = bt.backtest(MODELS, prices(), executor=pool, **design).scores
    ours = both[both.model == "walk"].reset_index(drop=True)
    pd.testing.assert_frame_equal(ours, alone, check_exact=True)


def test_the_conclusion_tells_real_differences_from_chance(figures):
    y = prices(400)
    models = {"wide": walk(0.08), "right": walk(0.02), "twin": walk(0.02)}
    result = bt.backtest(models, y, test=250, seed=1)
    assert result.baseline == "wide"
    assert list(result.table.index) == ["right", "twin", "wide"]
    assert "beat the baseline, wide" in result.conclusion
    assert "cannot be told apart from twin." in result.conclusion
    for score in ("crps", "rmse"):
        table = result.differences(score)
        np.testing.assert_allclose(table.diff_baseline, table[score] - table[score]["wide"])
    assert result.plot().axes[0].lines[0].get_ydata()[-1] == pytest.approx(
        250 * result.table.diff_baseline["right"]
    )

    honest = bt.backtest(MODELS, y, test=250, seed=1)
    assert "which is weak evidence" in honest.conclusion
    assert honest.verdicts()["rcar"] in ("could be chance", "too short to tell")
    assert "intervals" not in honest.conclusion
    assert "too narrow" in bt.backtest(walk(0.01), y, test=250, seed=1).conclusion
    assert "too few" in bt.backtest(models, y, test=12, horizon=5, seed=1).conclusion


def test_refits_that_fail_are_kept_and_said():
    with pytest.warns(ConvergenceWarning, match="2 of 2 refits"):
        result = bt.backtest(MODELS, prices(), test=10, draws=20, seed=1)
    assert result.refits.problems.str.contains("effective sample size").all()
    assert not result.table.converged.any()
    assert "did not converge" in result.conclusion


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"test": 150}, "nothing to fit"),
        ({"test": 147}, "Too short"),
        ({"test": 5, "horizon": 6}, "reaches past"),
        ({"horizon": []}, "empty"),
        ({"window": 149}, "longer than"),
        ({"baseline": "wlak"}, "Did you mean 'walk'"),
        ({"combine": "stack"}, "Did you mean 'stacking'"),
        ({"combine": "bma", "models": walk(1)}, "at least two"),
        ({"combine": "bma", "models": {"bma": walk(1), "b": walk(2)}}, "Rename it"),
        ({"risk": 0.05}, "give 0.95"),
        ({"drws": 5}, "Did you mean 'draws'"),
        ({"sampler": "hmc"}, "Unknown sampler"),
        ({"models": {}}, "empty"),
        ({"models": [bt.RandomWalk]}, "Expected a model"),
        ({"models": [walk(1), walk(2)]}, "same name"),
        ({"y": prices().mask(np.arange(150) == 148)}, "HierarchicalRCAR cannot integrate"),
        ({"y": prices().mask(np.arange(150) == 149, -1.0)}, "positive"),
        (
            {"y": prices().mask(np.arange(150) > 100, 5.0), "window": 20, "refit_every": 5},
            "constant",
        ),
    ],
)
def test_a_bad_request_is_refused_before_any_fit(arguments, message, no_sampling):
    with pytest.raises(InputError, match=message):
        bt.backtest(**({"models": MODELS, "y": prices()} | arguments))


@pytest.mark.parametrize(
    "seasonal", [bt.DLM(bt.Level() + bt.Fourier(12, 1)), bt.SARIMA((0, 1, 0), (0, 1, 0, 12))]
)
def test_a_rival_that_closes_a_gap_may_not_shift_the_seasons(seasonal):
    y = bt.datasets.load("airpassengers")["passengers"]
    models, how = {"a": seasonal, "b": bt.HierarchicalRCAR()}, {"test": 5, "seed": 1}
    whole = bt.backtest({"a": seasonal}, y, **how).table["mae"].iloc[0]
    with pytest.warns(bt.errors.DataWarning, match="taken as consecutive"):
        table = bt.backtest(models, y.drop(pd.Timestamp("1960-03-01")), **how).table
    assert table["mae"].loc["a"] == pytest.approx(whole, rel=0.2)
