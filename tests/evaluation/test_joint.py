"""Backtests of several series, at fixed parameters, where every score is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import integrate, stats

import bayests as bt
from bayests.errors import DataError
from bayests.evaluation.scores import energy_score
from tests.models.var import oracle
from tests.support import Z, assert_mean, flat, table

Y = oracle.simulate(60)
MODELS = {"var": bt.BVAR(3, priors=oracle.FIXED), "walk": bt.RandomWalk(priors={"sigma": 1.5})}


@pytest.fixture(scope="module")
def result():
    return bt.backtest(MODELS, Y, test=20, horizon=[1, 3], refit_every=12, seed=1)


def law(model, origin, h):
    if model == "walk":
        return Y.loc[origin].to_numpy(), h * 1.5**2 * np.eye(3)
    mean, cov = oracle.dense(Y.loc[origin - 2 : origin], h)
    return mean[-3:], cov[-3:, -3:]


def test_the_joint_and_each_log_score_are_exact(result):
    assert isinstance(result, bt.Backtest)
    assert result.baseline == "walk"
    for row in result.scores.itertuples():
        exact = stats.multivariate_normal.logpdf(
            Y.loc[row.time], *law(row.model, row.origin, row.horizon)
        )
        assert row.log_score == pytest.approx(exact)
    for row in result["c"].scores.itertuples():
        mean, cov = law(row.model, row.origin, row.horizon)
        assert row.log_score == pytest.approx(
            stats.norm.logpdf(row.actual, mean[2], cov[2, 2] ** 0.5)
        )
        assert abs(row.median - mean[2]) < Z * 1.26 * np.sqrt(cov[2, 2] / 4000)
    assert result.by_series.loc["b"].equals(result["b"].table)
    assert "All series jointly" in result._repr_html_()


def test_the_energy_score_is_that_of_scoringrules(rng):
    draws, actual = rng.standard_t(5, size=(200, 150, 3)), rng.normal(size=(200, 3))
    theirs = scoringrules.es_ensemble(actual, draws, estimator="fair")
    assert_mean(energy_score(draws - actual[:, None]) - theirs, 0)


def test_the_energy_scores_of_models_and_of_their_mixture(result, rng):
    mixed, units = result.combine("stacking"), np.sqrt((Y[:40].diff() ** 2).mean()).to_numpy()
    weights, gaps = mixed.weights("stacking", 1), []
    for row in mixed.scores.query("horizon == 1").itertuples():
        var, walk = (rng.multivariate_normal(*law(k, row.origin, 1), 40_000) for k in MODELS)
        share = {"var": 1, "walk": 0, "stacking": weights.loc[row.origin, "var"]}[row.model]
        errors = (
            np.where(rng.random((40_000, 1)) < share, var, walk) - Y.loc[row.time].to_numpy()
        ) / units
        apart = np.linalg.norm(errors[1:] - errors[:-1], axis=1).mean()
        gaps.append(row.energy - np.linalg.norm(errors, axis=1).mean() + apart / 2)
    assert_mean(np.reshape(gaps, (3, 20)).T, 0)
    assert np.abs(gaps).max() < 0.06
    logs = mixed["a"].scores.query("horizon == 1").pivot_table("log_score", "origin", "model")
    np.testing.assert_allclose(
        np.exp(logs.stacking), (np.exp(logs[["var", "walk"]]) * weights[:-1]).sum(axis=1)
    )
    assert (
        mixed.forecast(2)
        .draws.sel(series="b")
        .equals(mixed["b"].forecast(2).draws.assign_coords(series="b"))
    )
    assert "stacking" not in result.table.loc[1].index


def test_separate_forecasts_are_independent():
    walks = bt.backtest({"a": MODELS["var"], "b": MODELS["walk"]}, Y, test=2, seed=1)
    paths = flat(walks._design.final_fit("b").forecast(1, seed=5).draws)[:, 0]
    steps = paths - Y.iloc[-1].to_numpy()
    assert_mean(steps[:, :, None] * steps[:, None], 1.5**2 * np.eye(3))


def test_a_missing_outcome_leaves_the_joint_density_of_the_others():
    y = Y.copy()
    y.loc[59, "b"] = y.loc[50] = np.nan
    found = bt.backtest(MODELS, y, test=20, draws=5, seed=1)
    assert 50 not in set(found.scores.time)
    assert (found["a"].table.n - found["b"].table.n == 1).all()
    for row in found.scores.query("time == 59").itertuples():
        mean, cov = law(row.model, 58, 1)
        exact = stats.multivariate_normal.logpdf(Y.loc[59][::2], mean[::2], cov[::2, ::2])
        assert (row.series, row.log_score) == (2, pytest.approx(exact))
    with pytest.raises(DataError, match="test rows of b are missing"):
        bt.backtest(MODELS, y, test=1)


def test_units_shift_the_log_score_and_leave_the_energy_score():
    y, units = table(), [1, 2.0**10, 1]
    models = {
        "var": bt.BVAR(1, transform={"cpi": "log-return"}),
        "walk": bt.RandomWalk(transform={"cpi": "log"}),
    }
    a, b = (bt.backtest(models, x, test=10, seed=1) for x in (y, y * units))
    np.testing.assert_allclose(a.table.log_score - b.table.log_score, np.log(2.0**10), atol=0.01)
    np.testing.assert_allclose(a.table.energy, b.table.energy, rtol=0.02)
    assert pickle.loads(pickle.dumps(a)).table.equals(a.table)


def test_rounded_outcomes_get_the_probability_of_their_box():
    y = Y.assign(b=Y.b.round())
    found = bt.backtest(MODELS, y, test=3, draws=5, seed=1)
    for row in found.scores.query("model == 'var'").itertuples():
        mean, cov = oracle.dense(y.loc[row.origin - 2 : row.origin], 1)
        joint, (a, b, c) = stats.multivariate_normal(mean[-3:], cov[-3:, -3:]), y.loc[row.time]
        box = integrate.quad(
            lambda x, at=(a, c), f=joint.pdf: f([at[0], x, at[1]]), b - 0.5, b + 0.5
        )
        assert row.log_score == pytest.approx(np.log(box[0]), abs=1e-3)
        assert row.log_density == pytest.approx(joint.logpdf([a, b, c]))
    assert set(found["b"].scores.tick) == {1}
    assert set(found["a"].scores.tick) == {0}


def test_a_table_needs_a_model_of_several(no_sampling):
    with pytest.raises(DataError, match="takes one series"):
        bt.backtest(bt.RandomWalk(), pd.DataFrame(Y))
