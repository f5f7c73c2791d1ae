"""EWMA against pandas, and as a baseline."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import InputError
from tests.support import prices


@pytest.mark.parametrize("decay", [0.94, 0.7])
def test_the_variance_is_the_moving_average_of_pandas(decay):
    y = prices()
    squares = np.log(y).diff().dropna() ** 2
    average = pd.Series([squares.mean(), *squares]).ewm(alpha=1 - decay, adjust=False).mean()
    fit = bt.EWMA(decay, transform="log-return").fit(y, draws=5, seed=1)
    found = [*fit.volatility()["median"], fit.forecast_volatility(1)["median"].item()]
    np.testing.assert_allclose(np.square(found), average)


def test_it_is_stored_under_its_own_name(tmp_path):
    model = bt.EWMA(0.9, transform="log-return")
    model.fit(prices(), draws=5, seed=1).save(tmp_path / "fit.nc")
    assert bt.load(tmp_path / "fit.nc").model == model
    assert repr(model) == "EWMA(decay=0.9, transform='log-return')"


def test_it_is_the_baseline_unless_there_is_a_walk():
    fixed = {"omega": 1e-4, "alpha": 0.1, "beta": 0.7, "intercept": 0}
    models = [bt.GARCH(transform="log-return", priors=fixed), bt.EWMA(transform="log-return")]
    walk = bt.RandomWalk(True, transform="log", priors={"sigma": 0.02, "drift": 0})
    for more, baseline in [([], "EWMA"), ([walk], "RandomWalk")]:
        assert bt.backtest(models + more, prices(), test=9, draws=9, seed=1).baseline == baseline


@pytest.mark.parametrize(
    ("options", "message"),
    [({"decay": 1}, "decay"), ({"decay": "slow"}, "decay"), ({"priors": {"beta": 0.5}}, "GARCH")],
)
def test_a_bad_model_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        bt.EWMA(**options)
