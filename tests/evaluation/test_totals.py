import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayests as bt
from bayests.errors import InputError
from tests.support import Z, assert_mean

FINE = bt.SARIMA((1, 0, 0), constant=False, priors={"ar": [-0.9], "sigma": 1})


def series(n, rng):
    y = signal.lfilter([1], [1, 0.9], rng.normal(size=n))
    return pd.Series(y, pd.date_range("1900", periods=n, freq="MS"))


@pytest.mark.slow
def test_the_routes_have_their_theoretical_errors(rng, figures):
    fine = bt.SARIMA((0, 1, 0), priors={"sigma": 1})
    y = rng.normal(size=1201).cumsum()
    design = {"test": 350, "horizon": [1, 2], "refit_every": 400, "draws": 250, "seed": 1}
    result = bt.backtest_totals(fine, fine.aggregated(3), y, 3, **design)
    theory = fine.compare_routes(3, 2)
    for (route, h), own in result.scores.groupby(["route", "horizon"]):
        assert_mean(((own.actual - own["median"]) ** 2).to_numpy()[::h], theory[route][h])
        assert own.actual.iloc[-1] == pytest.approx(y[-3:].sum())
        assert len(own) == 351 - h
    assert result.tests.p[1] < 0.01
    assert "1 period ahead: adding up the fine forecasts" in repr(result)
    result.plot().canvas.draw()


def test_the_future_cannot_reach_a_total(rng):
    y, model = series(121, rng), bt.SARIMA((1, 0, 0))
    changed = y.where(y.index < "1909-08", 5 * y)
    a, b = (bt.backtest_totals(model, model, x, "QS", test=6, seed=1).scores for x in (y, changed))
    assert a.time.max() == pd.Timestamp("1909-10")
    assert (a["median"] == b["median"]).equals(a.time <= "1909-07")


@pytest.mark.filterwarnings("ignore:The errors are too few")
@pytest.mark.parametrize(("horizon", "dof"), [(1, 100), (1, 5), (3, 5)])
def test_granger_and_newbold_s_test_has_its_size(horizon, dof, rng):
    runs = 500
    errors = signal.lfilter(np.ones(horizon), 1, rng.standard_t(dof, (2, runs, 150)))[..., 5:]
    p = np.array([bt.granger_newbold(a, b, horizon).p for a, b in zip(*errors, strict=True)])
    assert (p < 0.05).mean() < 0.05 + Z * (0.05 * 0.95 / runs) ** 0.5
    assert np.isnan(p).mean() < 0.05
    worse = [bt.granger_newbold(2 * a, b, horizon) for a, b in zip(*errors[:, :50], strict=True)]
    assert np.mean([test.statistic > 0 and test.p < 0.05 for test in worse]) > 0.6


def test_granger_and_newbold_s_test_says_when_it_cannot_tell(rng):
    a, b = rng.normal(size=(2, 10))
    with pytest.warns(bt.errors.BayestsWarning, match="too few"):
        test = bt.granger_newbold(a, b, horizon=5)
    assert np.isnan(test.p)
    sums, gaps = a + b, a - b
    assert test.correlation == pytest.approx(sums @ gaps / np.sqrt(sums @ sums * (gaps @ gaps)))


def test_a_bad_design_is_refused(rng, no_sampling):
    y = series(60, rng)
    with pytest.raises(InputError, match="5 whole periods"):
        bt.backtest_totals(FINE, FINE, y, "YS")
    with pytest.raises(InputError, match="finer than the data"):
        bt.backtest_totals(FINE, FINE, y, "W")
    with pytest.raises(InputError, match="Too short for the orders"):
        bt.backtest_totals(FINE, bt.SARIMA((1, 1, 1), (1, 1, 1, 12)), y, "QS")
