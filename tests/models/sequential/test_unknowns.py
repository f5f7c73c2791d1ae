import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

import bayests as bt
from bayests.errors import BayestsWarning, ConvergenceWarning, InputError
from bayests.priors import Beta, Uniform
from tests.support import assert_mean, assert_posterior, flat

NILE = bt.datasets.load("nile").squeeze()
MODEL = bt.DiscountDLM(bt.Level(), Beta(6, 2))


@pytest.mark.parametrize("sampler", ["metropolis", "resampling", "two-stage"])
def test_each_sampler_agrees_with_a_fine_grid(sampler):
    exact = MODEL.grid(NILE, {"discount": np.linspace(0.002, 1, 500)}).summary()
    assert_posterior(
        MODEL.fit(NILE, sampler=sampler, seed=1), {"discount": exact.iloc[0, :2].tolist()}
    )


def test_the_grid_s_probabilities_are_those_of_the_data_so_far(figures):
    points = {"discount": [0.7, 0.9, 1], "variance_discount": [0.9, 1]}
    grid = bt.DiscountDLM(bt.Level(), 0.9).grid(NILE, points)
    fits = [
        bt.DiscountDLM(bt.Level(), a, variance_discount=b).fit(NILE[:40])
        for a, b in grid.table.index
    ]
    np.testing.assert_allclose(
        grid.probabilities.iloc[39], special.softmax([x.log_likelihood for x in fits])
    )
    assert grid.best.fit(NILE).log_likelihood == pytest.approx(grid.table.log_likelihood.max())
    means = [x.update(NILE[40:]).table["m", "level"].iloc[-1] for x in fits]
    assert_mean(flat(grid.forecast(2, draws=40_000, seed=1).draws), grid.table.probability @ means)
    grid.plot().canvas.draw()


def test_a_grid_that_is_too_narrow_or_wrong_is_reported():
    with pytest.warns(BayestsWarning, match="edge of the grid"):
        MODEL.grid(NILE, {"discount": [0.9, 0.92, 0.94, 0.96]})
    with pytest.raises(InputError, match=r"\(0, 1\]"):
        MODEL.grid(NILE, {"discount": [0.9, 1.1]})
    with pytest.raises(InputError, match="needs values for discount too"):
        MODEL.grid(NILE, {"variance_discount": [0.9, 1]})


def transfer(n):
    rng = np.random.default_rng(3)
    X = pd.DataFrame({"x": rng.normal(size=n)})
    y = 10 + signal.lfilter([2], [1, -0.7], X.x) + 0.5 * rng.normal(size=n)
    return y, X


@pytest.mark.slow
def test_a_second_stage_follows_weights_that_are_too_uneven():
    y, X = transfer(300)
    model = bt.DiscountDLM(bt.Level() + bt.Transfer("x"), 0.99)
    one, two = (
        model.fit(y, X=X, sampler=sampler, draws=250, seed=1)
        for sampler in ("resampling", "two-stage")
    )
    assert one.idata.posterior.identical(two.idata.posterior)
    assert_posterior(one, model.fit(y, X=X, seed=1))


def test_weights_that_stay_uneven_are_warned_of(monkeypatch):
    monkeypatch.setattr("bayests.samplers.resampling._ENOUGH", 0)
    y, X = transfer(300)
    model = bt.DiscountDLM(bt.Level() + bt.Transfer("x"), 0.99)
    with pytest.warns(ConvergenceWarning, match="importance weights of x_decay.*another sampler"):
        few = model.fit(y, X=X, sampler="resampling", draws=250, seed=1)
    assert few.summary().ess_bulk.max() < 400


def test_linearisation_comes_close_to_the_posterior_of_G():
    y, X = transfer(400)
    model = bt.DiscountDLM(
        bt.Level() + bt.Transfer("x"), 0.99, priors={"x_decay": Uniform(0.5, 0.8)}
    )
    exact = model.grid(y, {"x_decay": np.linspace(0.6, 0.8, 200)}, X=X).summary().loc["x_decay"]
    last = model.linearised(y, X=X)["x_decay"].iloc[-1]
    assert abs(last["mean"] - exact["mean"]) < exact.sd
    assert last.sd == pytest.approx(exact.sd, rel=0.2)
    with pytest.raises(InputError, match="Fix discount"):
        MODEL.linearised(NILE)
