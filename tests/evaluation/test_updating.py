"""Backtests whose posterior follows every origin, and backtests that are carried on later."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError, collecting
from bayests.priors import InverseGamma, OnVariance
from tests.contract.cases import every_row
from tests.support import Z, prices, table

CONJUGATE = bt.RandomWalk(priors={"sigma": OnVariance(InverseGamma(3, 2))})


def test_the_forecasts_are_those_of_the_exact_posterior_at_each_origin(rng):
    steps = rng.normal(size=90) * np.where(np.arange(90) < 30, 1, 3)
    y, seen = pd.Series(np.append(0, steps.cumsum())), np.arange(20, 90)
    shape, scale = 3 + seen / 2, 2 + np.cumsum(steps**2)[seen - 1] / 2
    law = stats.t(2 * shape, y[seen].to_numpy(), np.sqrt(scale / shape))
    exact = law.logpdf(y[seen + 1].to_numpy())
    updated, held = (
        bt.backtest(CONJUGATE, y, test=70, refit_every=70, update=update, seed=1)
        for update in (True, False)
    )
    # A posterior counts as converged with 400 effective draws of its 4,000.
    error = np.sqrt(10) * updated.scores.log_score_mcse
    assert (np.abs(updated.scores.log_score - exact) < Z * error).all()
    assert (np.abs(held.scores.log_score - exact) > Z * error).mean() > 0.5
    spread = np.sqrt(0.25 / shape / 250)  # of a standard deviation, from 250 draws
    ratio = (updated.scores.floor_99 - law.median()) / (law.ppf(0.01) - law.median())
    assert (np.abs(ratio - 1) < Z * np.sqrt(2) * spread).all()
    assert updated.refits.renewals.item() > 0


def test_nothing_after_an_origin_reaches_its_updated_forecast():
    y, how = prices(), {"test": 100, "refit_every": 100, "update": True, "seed": 1}
    later = y * np.where(np.arange(150) < 120, 1, np.random.default_rng(1).lognormal(0, 0.05, 150))
    a, b = (bt.backtest(bt.RandomWalk(transform="log"), x, **how).scores for x in (y, later))
    np.testing.assert_array_equal(a.log_score[:70], b.log_score[:70])


@pytest.mark.slow
@every_row
def test_every_model_can_be_updated_in_a_backtest(case):
    y = case.data()
    how = {"X": case.X(y), "test": 12, "horizon": [1, 2], "seed": 1}
    first = BoundModel.of(case.model, y[:-12], case.X(y[:-12])).with_stated_priors().model
    with collecting():
        updated, fresh = (
            bt.backtest(first, y, **how, **own).scores
            for own in ({"update": True}, {"refit_every": 1})
        )
    gaps = updated.log_score - fresh.log_score
    error = np.sqrt(10) * np.hypot(updated.log_score_mcse, fresh.log_score_mcse)
    assert np.mean(gaps**2) <= 4 * np.mean(error**2) + 1e-12


def test_a_window_cannot_be_updated(no_sampling):
    with pytest.raises(InputError, match="cannot drop"):
        bt.backtest(CONJUGATE, prices(), update=True, window=50)


MODELS = {"walk": bt.RandomWalk(transform="log"), "drift": bt.RandomWalk(True, transform="log")}
HOW = {"horizon": [1, 3], "refit_every": 10, "combine": "stacking", "seed": 1}


@pytest.mark.parametrize("update", [False, True])
def test_an_extended_backtest_is_the_longer_one(update, tmp_path, monkeypatch):
    y = prices()
    outside = {h: pd.Series(-1.0 * h, y.index) for h in (1, 3)}
    short, whole = (
        bt.backtest(MODELS, y[:n], test=n - 100, rivals={"r": outside}, update=update, **HOW)
        for n in (131, 150)
    )
    short.save(tmp_path / "a.nc")
    fitted, sample = [], BoundModel.sample
    monkeypatch.setattr(BoundModel, "sample", lambda b, *s: fitted.append(b) or sample(b, *s))
    recent = {"r": {h: x[128:] for h, x in outside.items()}}
    longer = bt.load(tmp_path / "a.nc").extend(y[120:], rivals=recent)
    assert {len(bound.data.y) for bound in fitted} == {100, 120, 130, 140}  # 100 is the first fit.
    keys = ["model", "horizon", "origin"]
    kept = longer.scores.set_index(keys).loc[short.scores.set_index(keys).index]
    pd.testing.assert_frame_equal(kept, short.scores.set_index(keys))
    pd.testing.assert_frame_equal(longer.refits, whole.refits)
    pd.testing.assert_frame_equal(longer.scores[keys], whole.scores[keys])
    np.testing.assert_allclose(longer.scores.log_score, whole.scores.log_score)
    assert longer.settings == whole.settings


def test_several_series_and_regressors_are_extended_too():
    y = table(70)
    X, models = y[["rate"]], {"var": bt.BVAR(1), "walk": bt.RandomWalk()}
    y = y.drop(columns="rate")
    short, whole = (bt.backtest(models, y[:n], X=X, test=n - 60, seed=1) for n in (66, 70))
    longer = short.extend(y, X=X)
    np.testing.assert_allclose(longer.scores.log_score, whole.scores.log_score)
    np.testing.assert_allclose(longer["cpi"].scores.log_score, whole["cpi"].scores.log_score)
    with pytest.raises(DataError, match="needs rate"):
        short.extend(y)
    with pytest.raises(InputError, match="extend the backtest of all"):
        short["cpi"].extend(y)


def test_what_cannot_be_added_is_named():
    y = prices()
    short = bt.backtest(MODELS, y[:140], test=20, seed=1)
    assert short.extend(y[:140]) is short
    assert short.extend(y[:141].mask(y.index[:141] == y.index[140])).table.n.iloc[0] == 20
    with pytest.raises(DataError, match="dividend"):
        short.extend(0.98 * y)
    with pytest.raises(InputError, match="They are: none"):
        short.extend(y, rivals={"new": pd.Series(0.0, y.index)})
