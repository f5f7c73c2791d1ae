"""Across a holiday, a VAR with seasons is the VAR of the series less their seasonal means."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from tests.contract.proofs import prove_point
from tests.models.var.density import density as of_bvar
from tests.models.vecm.density import density as of_vecm
from tests.support import assert_moments, flat

DAYS = pd.bdate_range("2022-01-03", periods=400)
OPEN = DAYS[np.random.default_rng(0).random(400) > 0.07]
MEANS = np.array([[40, -30], [0, 0], [-10, 20], [-30, 50], [0, -40]])
A = np.array([[0.7, 0.2], [-0.1, 0.9]])


def series():
    z = np.random.default_rng(1).normal(size=(len(OPEN), 2))
    for t in range(1, len(z)):
        z[t] += A @ z[t - 1]
    return pd.DataFrame(z + MEANS[OPEN.day_of_week], OPEN, ["a", "b"]), z


@pytest.mark.parametrize("lost", [False, True])
def test_holidays_bias_neither_the_lags_nor_the_shocks(lost):
    y, z = series()
    if lost:  # The days after some holidays are missing.
        y.iloc[np.flatnonzero(np.diff(DAYS.get_indexer(OPEN)) > 1)[::2] + 1, 0] = np.nan
    prior = bt.priors.Litterman(tightness=5)
    ours, plain = (
        bt.BVAR(1, prior, seasons=5).fit(own, seed=1, draws=500).idata["posterior"]
        for own in (y, np.where(y.isna(), np.nan, z))
    )
    for name in ("coefs", "cov"):
        gap = flat(ours[name]).mean(0) - flat(plain[name]).mean(0)
        assert (np.abs(gap) < 0.5 * flat(plain[name]).std(0)).all()


def test_a_holiday_ahead_moves_the_mean_and_not_the_variance():
    fit = bt.BVAR(1, seasons=5).fit(series()[0], seed=1)
    days = pd.bdate_range(OPEN[-1], periods=6)[1:]
    plain, skipping = fit.forecast(3).draws, fit.forecast(3, index=days[[0, 2, 3]]).draws
    moved = MEANS[days[[0, 2, 3]].day_of_week] - MEANS[days[:3].day_of_week]
    assert np.abs(flat(skipping).mean(0) - flat(plain).mean(0) - moved).max() < 0.5
    assert_moments(flat(skipping), flat(skipping).mean(0), flat(plain).var(0))


@pytest.mark.parametrize(
    ("model", "density"), [(bt.BVAR(2, seasons=5), of_bvar), (bt.VECM(1, 1, seasons=5), of_vecm)]
)
def test_the_graph_crosses_holidays_as_the_sampler_does(model, density):
    prove_point(BoundModel.of(model, series()[0][:60]), np.random.default_rng(0), density)
