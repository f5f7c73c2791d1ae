import pickle

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.errors import DataError
from bayests.models.sequential.kernels import filtering as sequential
from bayests.priors import Normal
from tests.models.discount.by_hand import monthly, noise_like
from tests.support import prices, table

Y = monthly(50)
Y.iloc[[33, 40, 41]] = np.nan
Y.iloc[44:] += 9
X = noise_like(Y, 3)
BUSY = bt.DiscountDLM(
    bt.Trend() + bt.Seasonal(4) + bt.Regression("x", lags=1),
    variance_discount=0.95,
    monitor=bt.Monitor(),
    interventions=[bt.Ignore("2002-08"), bt.AddEffect("2003-01"), bt.AddNoise("2004-04", mean=2)],
    transform="log",
)
COUNTS = bt.Level(initial=Normal(3, 1)) + bt.Regression("x", initial=Normal(0, 1))
MODELS = {
    "discount": (BUSY, Y, X),
    "returns": (bt.DiscountDLM(bt.Level(), transform="log-return"), Y, None),
    "transfer": (bt.DiscountDLM(bt.Level() + bt.Transfer("x"), priors={"x_decay": 0.6}), Y, X),
    "mixture": (bt.MultiProcessDLM(form="discount", priors={"sigma_obs": 2}), Y, None),
    "counts": (bt.DiscountGLM(COUNTS), Y.round(), X),
    "common": (bt.CommonComponentsDLM(bt.Trend()), table(50), None),
}


@pytest.mark.parametrize(("model", "y", "X"), MODELS.values(), ids=MODELS)
def test_updating_one_value_at_a_time_equals_one_fit(model, y, X, tmp_path):
    whole, fit = (model.fit(y[:n], X=X, draws=20, seed=1) for n in (50, 30))
    first = fit
    for t in range(30, 50):
        if t == 38:
            fit.save(tmp_path / "fit.nc")
            fit = bt.load(tmp_path / "fit.nc")
        if t != 33 or y.ndim == 2:  # A month without a row is a missing value.
            fit = fit.update(y.iloc[[t]], X=X)
    np.testing.assert_allclose(fit._latest[0], whole._latest[0], rtol=1e-10)
    pd.testing.assert_frame_equal(fit.smoothed(), whole.smoothed(), check_freq=False)
    assert fit.forecast(3, X=X).draws.identical(whole.forecast(3, X=X).draws)
    assert pickle.loads(pickle.dumps(fit)).data.equals(whole.data)
    assert len(first.data) == 30


@pytest.mark.filterwarnings("ignore:The move from")
def test_an_update_filters_the_new_values_alone(monkeypatch):
    fit = bt.DiscountDLM(bt.Trend()).fit(prices(5000)).update(30.0)
    spans, run = [], sequential.run

    def counted(values, setup, W, flat, first, end, *rest):
        spans.append((end - first, len(setup.structure.y)))
        return run(values, setup, W, flat, first, end, *rest)

    monkeypatch.setattr(sequential, "run", counted)
    later = fit.update([31.0, 32.0])
    assert spans == [(2, 514)]
    assert not vars(later).keys() & {"idata", "_data"}
    assert later.data.index.equals(prices(5003).index)


def test_a_prior_scaled_to_the_first_data_stays_as_it_was(tmp_path):
    y, model = table(), bt.DynamicBVAR(2)
    first = model.fit(y[:60], seed=1)
    first.update(y[60:].iloc[:, ::-1]).save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.filtered()[:60], first.filtered())
    np.testing.assert_allclose(loaded._latest[0], first.update(y[60:].to_numpy())._latest[0])


def test_a_bad_update_is_refused():
    fit = bt.DiscountDLM(bt.Trend(), transform="log").fit(Y[:30])
    bad = {
        "revises 1 earlier value, at 2002-06-01": Y[29:32] + 1,
        "goes back to 1999-01-01": pd.Series([1.0], [pd.Timestamp("1999")]),
        "zero or negative at 2002-08-01": [5.0, 0.0],
        "Infinite.*2002-07-01": np.inf,
        "'n/a' at 2002-07-01": "n/a",
        "no values": [],
    }
    for message, new in bad.items():
        with pytest.raises(DataError, match=message):
            fit.update(new)
    with pytest.raises(DataError, match="needs x at 2002-07-01"):
        BUSY.fit(Y[:30], X=X).update(50.0)
