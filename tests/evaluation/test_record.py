"""What a backtest gives a paper: its dates, periods, typeset table, outside rivals and file."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import DataError, DataWarning, InputError, StorageError
from tests.support import Z, prices

Y = prices(600)
LAW = stats.lognorm(0.02, scale=Y.to_numpy()[:, None])  # of the price after each origin
DENSITIES = pd.Series(LAW.logpdf(Y.shift(-1).to_numpy()[:, None])[:, 0], Y.index).dropna()
LEVELS = [0.01, 0.05, 0.25, 0.5, 0.75, 0.95]


def walk(sigma):
    return bt.RandomWalk(transform="log", priors={"sigma": sigma})


@pytest.fixture(scope="module")
def result():
    rivals = {
        "densities": DENSITIES,
        "quantiles": pd.DataFrame(LAW.ppf(LEVELS), Y.index, LEVELS),
        "draws": pd.DataFrame(LAW.rvs((600, 1000), random_state=1), Y.index),
    }
    models = {"true": walk(0.02), "50%_wide & more": walk(0.03)}
    how = {"test": "2020-07-01", "refit_every": 250, "draws": 250, "seed": 1}
    return bt.backtest(models, Y, rivals=rivals, combine="bma", **how)


def test_a_date_starts_the_test_and_an_integer_counts_it(result):
    assert result.scores.time.min() == pd.Timestamp("2020-07-01")
    years = pd.Series(Y.to_numpy(), range(1401, 2001))
    assert bt.backtest(walk(0.02), years, test=1990.0, draws=9).table.n.item() == 11
    with pytest.raises(InputError, match="leaves nothing to fit"):
        bt.backtest(walk(0.02), years, test=1990)
    with pytest.raises(InputError, match="nothing to score"):
        bt.backtest(walk(0.02), Y, test="2030-01-01")


def test_a_rival_that_is_the_true_model_gets_its_scores_and_no_others(result):
    table = result.table
    assert table.log_score["densities"] == pytest.approx(table.log_score["true"])
    assert table.pinball["quantiles"] == pytest.approx(table.pinball["true"], rel=1e-4)
    crps = result.differences("crps").loc["draws"]
    assert abs(crps.diff_baseline) < Z * crps.se_baseline
    assert table.loc["densities", ["crps", "mae"]].isna().all()
    assert table.log_score[["quantiles", "draws"]].isna().all()
    passed = result.exceedances().exceedances
    assert passed.xs("quantiles", level="model").equals(passed.xs("true", level="model"))
    assert result.verdicts()["densities"] == "negligible"


def test_a_rival_s_mistakes_are_named():
    def run(rival):
        return bt.backtest(walk(0.02), Y, test=50, rivals={"r": rival}, draws=9, seed=1)

    with pytest.raises(DataError, match="Index each by its origin"):
        run(DENSITIES[-50:].set_axis(Y.index[-50:]))
    with pytest.raises(DataError, match="fall as their level rises"):
        run(pd.DataFrame(LAW.ppf([0.9, 0.1]), Y.index, [0.1, 0.9]))
    with pytest.warns(DataWarning, match="Jacobian"):
        run(DENSITIES + np.log(Y.shift(-1)))


def test_the_periods_add_up_to_the_whole(result, figures):
    years = result.by_period("YE")
    assert len(years.index.unique(0)) == 3
    totals = years.log_bayes_factor.groupby("model").sum(min_count=1)
    pd.testing.assert_series_equal(totals, result.table.log_bayes_factor.sort_index())
    own = result.scores.query("model == 'true' and time.dt.year == 2021")
    assert years.xs("true", level="model").crps.iloc[1] == pytest.approx(own.crps.mean())
    assert result.plot_periods("QE").axes


def test_latex_keeps_a_user_s_text_as_text(result):
    text = result.to_latex(caption=r"\input{x} for 5$", label="tab:a")
    assert r"50\%\_wide \& more" in text
    assert r"\input{x}" not in text
    assert f"{result.table.log_score['true']:.4f}" in text
    with pytest.raises(InputError, match="label"):
        result.to_latex(label="a}")


def test_a_saved_backtest_comes_back_whole(result, tmp_path):
    result.save(path := tmp_path / "a.nc")
    stored = bt.load(path)
    for name in ("table", "scores", "refits"):
        pd.testing.assert_frame_equal(getattr(stored, name), getattr(result, name))
    assert (stored.conclusion, stored.settings) == (result.conclusion, result.settings)
    assert stored.combine("stacking").table.equals(result.combine("stacking").table)
    assert stored.forecast(2, "bma").draws.equals(result.forecast(2, "bma").draws)
    path.write_bytes(path.read_bytes()[:-9000])
    with pytest.raises(StorageError, match="cut short"):
        bt.load(path)


def test_a_portfolio_has_the_risk_of_its_known_law(rng, tmp_path):
    cov = np.array([[1, 0.8], [0.8, 1]])
    y = pd.DataFrame(rng.multivariate_normal([0, 0], cov, 1030).cumsum(axis=0), columns=["a", "b"])
    fixed = {"coefs": np.eye(2)[None], "cov": cov}
    models = {"joint": bt.BVAR(1, constant=False, priors=fixed), "apart": bt.RandomWalk()}
    bt.backtest(models, y, test=1000, refit_every=1000, seed=1).save(tmp_path / "a.nc")
    both = bt.load(tmp_path / "a.nc").portfolio({"a": 1, "b": 1})
    own = both.scores.query("model == 'joint'")
    floors = own.floor_95.to_numpy() - y.sum(axis=1)[29:-1].to_numpy()
    assert abs(floors.mean() - stats.norm.ppf(0.05) * 3.6**0.5) < Z * floors.std() / 1000**0.5
    tests = both.exceedances().loc[0.95, ["p_kupiec", "p_shortfall"]]
    assert (tests.loc["joint"] > 0.001).all()
    assert (tests.loc["apart"] < 0.001).all()


@pytest.mark.slow
def test_moving_volatility_beats_the_walk_over_4000_days_of_the_sp500():
    from arch.data import sp500

    models = {
        "walk": bt.RandomWalk(transform="log"),
        "garch": bt.GARCH(errors="student", transform="log-return"),
        "sv": bt.StochasticVolatility(transform="log-return"),
    }
    found = bt.backtest(models, sp500.load()["Adj Close"], test=4000, refit_every=250, seed=1)
    assert set(found.verdicts()[["garch", "sv"]]) == {"better"}
    assert not found.table.in_confidence_set["walk"]
