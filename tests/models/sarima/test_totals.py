import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.arima_process import arma_acovf

import bayests as bt
from bayests.errors import InputError
from tests.support import assert_mean, flat


def arma(ar=(), ma=(), d=0, seasonal_order=None, **more):
    values = {k: list(v) for k, v in {"ar": ar, "ma": ma}.items() if len(v)}
    return bt.SARIMA((len(ar), d, len(ma)), seasonal_order, priors={"sigma": 1, **values, **more})


def polynomials(model):
    s = model._orders.s or 1

    def one(name, step):
        given = np.array(model.priors.get(name, ())) * (-1 if "ar" in name else 1)
        return np.r_[1, np.kron(given, np.eye(step)[-1])]

    return [np.convolve(one(kind, 1), one(f"seasonal_{kind}", s)) for kind in ("ar", "ma")]


def autocovariances(model, n):
    return arma_acovf(*polynomials(model), n, model.priors["sigma"] ** 2)


@pytest.mark.parametrize(
    ("ar", "ma", "expected"),
    [
        ([], [-0.2], ([], [-0.1208], 1.6558)),
        ([0.8], [], ([0.64], [0.1686], 4.7451)),
        ([0.8], [-0.2], ([0.64], [0.0488], 3.7702)),
        ([0, 0.8], [], ([0.8], [], 2)),
        ([], [0, -0.8], ([], [-0.8], 2)),
    ],
)
def test_the_table_of_aggregates(ar, ma, expected):
    model = arma(ar, ma).aggregated(2)
    assert model.order == (len(expected[0]), 0, len(expected[1]))
    found = (model.priors.get("ar", []), model.priors.get("ma", []), model.priors["sigma"] ** 2)
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), atol=5e-5)


def test_the_routes_differ_as_the_theory_says():
    row = arma([0.8], [-0.2]).compare_routes(2, 60)
    np.testing.assert_allclose(row.iloc[0, :2], [3.56, 3.7702], atol=5e-5)
    assert row.ratio[60] == pytest.approx(1)
    for seasonal in (arma([0, 0.8]), arma(ma=[0, -0.8])):
        np.testing.assert_allclose(seasonal.compare_routes(2, 5).ratio, 1)
    gaps = arma(ma=[0.5], d=1).compare_routes(3, 60).eval("coarse - fine")
    assert gaps[60] == pytest.approx(gaps[1])
    assert gaps[1] > 1


def from_partials(partials):
    ar = np.empty(0)
    for r in partials:
        ar = np.append(ar - r * ar[::-1], r)
    return ar


PARTIALS = st.lists(st.integers(-18, 18).map(lambda k: k / 20), max_size=3).map(from_partials)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    PARTIALS, PARTIALS, st.integers(1, 5), st.integers(0, 2), st.integers(0, 3), st.integers(0, 1)
)
def test_the_implied_model_has_the_autocovariances_of_the_sums(ar, ma, m, d, period, D):
    seasonal = {"seasonal_ar": [0.4], "seasonal_ma": [-0.3]} if period * m > 1 else {}
    fine = arma(ar, -ma, d, (1, D, 1, period * m) if seasonal else None, **seasonal)
    coarse = fine.aggregated(m)
    # The differences of the sums are a moving sum of the fine differences.
    weights = np.ones(1)
    for _ in range(d + 1):
        weights = np.convolve(weights, np.ones(m))
    gamma, k = autocovariances(fine, 8 * m + len(weights)), np.arange(len(weights))
    sums = [weights @ gamma[np.abs(m * lag + k - k[:, None])] @ weights for lag in range(8)]
    np.testing.assert_allclose(autocovariances(coarse, 8), sums, atol=1e-5 * sums[0])
    assert coarse._orders.d + coarse._orders.D == d + D * bool(seasonal)
    assert (fine.compare_routes(m, 6).ratio > 1 - 1e-8).all()


def test_the_fine_error_is_the_variance_of_summed_paths(rng):
    model = arma([0.5], [0.3], 1, (0, 0, 1, 6), seasonal_ma=[-0.5])
    forecast = model.fit(rng.normal(size=200).cumsum(), draws=5000, seed=1).forecast(12)
    totals = flat(forecast.aggregate(3).draws)
    assert_mean((totals - totals.mean(axis=0)) ** 2, model.compare_routes(3, 4).fine.to_numpy())


def test_each_draw_gives_its_own_aggregate(rng):
    y = signal.lfilter([1, 0.4], [1, -1.6, 0.6], 0.2 + rng.normal(size=200))
    fit = bt.SARIMA((1, 1, 1), constant=True).fit(y, seed=1)
    draws, own = fit.aggregated(3), fit.idata.posterior.isel(chain=2, draw=7)
    values = {name: own[name].to_numpy().tolist() for name in fit.priors}
    single = bt.SARIMA((1, 1, 1), constant=True, priors=values).aggregated(3)
    assert draws.order == single.order == (1, 1, 2)
    assert single.priors["drift"] == pytest.approx(9 * values["drift"])
    for name, value in single.priors.items():
        np.testing.assert_allclose(draws[name][2, 7], value)
    routes = fit.compare_routes(3, 2)
    assert (
        (routes.lower > 1) & (routes.lower < routes.ratio) & (routes.ratio < routes.upper)
    ).all()


def test_what_has_no_aggregate_is_refused():
    with pytest.raises(InputError, match="m = 5 does not divide the seasonal period 12"):
        arma(seasonal_order=(0, 1, 0, 12)).aggregated(5)
    with pytest.raises(InputError, match="Fix ar, sigma"):
        bt.SARIMA((1, 0, 0)).compare_routes(2)
