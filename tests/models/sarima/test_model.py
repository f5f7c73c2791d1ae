import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa import stattools
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.kernels import stationary
from bayests.priors import HalfCauchy, Invertible, Normal, Stationary
from tests.support import assert_gradient, assert_mean, flat, shared

AIR = bt.datasets.load("airpassengers")["passengers"]
AIRLINE = bt.SARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
# R 4.5.3: predict(arima(log(AirPassengers), c(0, 1, 1), list(order = c(0, 1, 1), period = 12)), 12)
R_VALUES = {"ma": [-0.40182801676], "seasonal_ma": [-0.55694483845], "sigma": 0.0013480348192**0.5}
R_MEANS = [
    6.1101857433,
    6.0537752713,
    6.1717148561,
    6.1993004482,
    6.2325559794,
    6.3687786758,
    6.5072937827,
    6.502906417,
    6.3246982456,
    6.2090080329,
    6.0634874347,
    6.1680248824,
]
R_ERRORS = [
    0.036715622463,
    0.042782907336,
    0.048090720387,
    0.052868304443,
    0.05724856192,
    0.061316703019,
    0.065131239021,
    0.068734405676,
    0.072157873797,
    0.075426116022,
    0.078558508167,
    0.081570702048,
]


def moments_ahead(fit, horizon, X=None):
    data = fit._ahead(fit._future(horizon, None, None), X, None)
    origin, rng = np.array([len(data.y)]), np.random.default_rng(0)
    out = fit.model._forecast_arrays(data, fit._draws(slice(1)), origin, horizon, rng, terms=False)
    return out.mean[0, 0], out.sd[0, 0]


def test_the_airline_estimates_are_stata_s():
    found = AIRLINE.maximum_likelihood(AIR)
    np.testing.assert_allclose(found.table.estimate, [-0.4018324, -0.5569342, 0.0367167], rtol=1e-4)
    np.testing.assert_allclose(found.table.se[:2], [0.0896442, 0.0731055], rtol=1e-3)
    assert found.log_likelihood == pytest.approx(244.69651, abs=1e-4)


def test_the_airline_forecasts_are_r_s():
    fit = bt.SARIMA((0, 1, 1), (0, 1, 1, 12), transform="log", priors=R_VALUES).fit(
        AIR, draws=5000, seed=1
    )
    mean, sd = moments_ahead(fit, 12)
    np.testing.assert_allclose(mean, R_MEANS, atol=1e-5)
    np.testing.assert_allclose(sd, R_ERRORS, rtol=1e-5)
    z = (np.log(flat(fit.forecast(12).draws)) - R_MEANS) / R_ERRORS
    assert_mean(np.hstack([z, z * z - 1]), 0)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("order", "seasons", "values"),
    [
        ((0, 0, 0), None, {}),
        ((2, 0, 1), None, {"ar": [0.5, 0.3], "ma": [0.4]}),
        ((1, 2, 0), None, {"ar": [-0.5]}),
        (
            (1, 1, 1),
            (1, 1, 1, 12),
            {"ar": [0.3], "ma": [-0.6], "seasonal_ar": [0.2], "seasonal_ma": [-0.7]},
        ),
        (
            (3, 0, 2),
            (2, 1, 1, 4),
            {
                "ar": [0.3, -0.2, 0.1],
                "ma": [0.5, 0.6],
                "seasonal_ar": [0.2, 0.3],
                "seasonal_ma": [0.4],
            },
        ),
    ],
)
def test_the_likelihood_and_the_forecast_agree_with_statsmodels(order, seasons, values, gaps, rng):
    y = np.log(AIR[:80]) * 10
    y.iloc[[2, 30, 31, 43, -1] if gaps else []] = np.nan
    X = pd.DataFrame({"x": rng.normal(size=104)}, AIR.index[:104])
    model = bt.SARIMA(
        order, seasons, constant=False, priors=values | {"sigma": 1.5, "coefs": [0.7]}
    )
    fit = model.fit(y, X=X, seed=1)
    theirs = SARIMAX(
        y.to_numpy(), X[:80].to_numpy(), order, seasons or (0, 0, 0, 0), use_exact_diffuse=True
    )
    theirs = theirs.filter([0.7, *(x for part in values.values() for x in part), 2.25])
    ours = model.maximum_likelihood(y, X=X).log_likelihood
    assert ours - model._orders.lost * np.log(2 * np.pi) / 2 == pytest.approx(
        theirs.llf_obs.sum(), rel=1e-8
    )
    (mean, sd), ahead = moments_ahead(fit, 24, X), theirs.get_forecast(24, exog=X[80:].to_numpy())
    np.testing.assert_allclose(
        [mean, sd], [ahead.predicted_mean, ahead.se_mean], rtol=1e-6, atol=1e-8
    )
    z = (flat(fit.forecast(24, X=X).draws) - mean) / sd
    assert_mean(np.hstack([z, z * z - 1]), 0)


def test_the_constant_is_the_mean_of_the_differences():
    y = np.log(AIR)
    mean = bt.SARIMA((1, 0, 0), priors={"ar": [0.8], "sigma": 1, "mean": 5}).fit(y)
    np.testing.assert_allclose(
        moments_ahead(mean, 24)[0], 5 + 0.8 ** np.arange(1, 25) * (y.iloc[-1] - 5)
    )
    drift = bt.SARIMA((0, 0, 0), (0, 1, 0, 12), constant=True, priors={"sigma": 1, "drift": 0.1})
    np.testing.assert_allclose(
        moments_ahead(drift.fit(y), 24)[0], np.r_[y[-12:] + 0.1, y[-12:] + 0.2]
    )


def test_the_stationary_covariance_and_its_gradient(rng):
    G, root, weights = rng.normal(size=(3, 4, 4)) * [[[0.3]], [[1]], [[1]]]
    W = root @ root.T
    C, (by_G, by_W) = stationary.covariance(G, W), stationary.pullback(G, W, weights)
    np.testing.assert_allclose(C, G @ C @ G.T + W)
    assert_gradient(
        lambda x: (weights * stationary.covariance(x.reshape(4, 4), W)).sum(), G.ravel(), by_G
    )
    assert_gradient(
        lambda x: (weights * stationary.covariance(G, x.reshape(4, 4))).sum(), W.ravel(), by_W
    )
    assert np.isnan(stationary.covariance(np.eye(4), W)).all()


def test_every_prior_draw_is_invertible(rng):
    draws = Invertible()._draw((-np.inf, np.inf), (300, 3), rng)
    assert max(np.abs(np.roots([1, *x])).max() for x in draws) < 1
    assert Invertible(Normal(0.5, 0.01))._draw((-np.inf, np.inf), (1, 1), rng) > 0.4


def test_the_airline_posterior_converges_about_the_maximum():
    summary = AIRLINE.fit(AIR, seed=1).summary()
    assert (np.abs(summary["mean"] - [-0.4018, -0.5569, 0.03672]) < 0.3 * summary.sd).all()


def test_posteriordb_s_arma_is_close():
    """It takes y_0 = mu and e_0 = 0, which makes the first value a shock of over four sds."""
    y = pd.read_csv(shared("posteriordb/arma.csv"))["y"]
    priors = {"mean": Normal(0, 10), "sigma": HalfCauchy(2.5)}
    ours = bt.SARIMA((1, 0, 1), priors=priors).fit(y, seed=1).summary()["mean"][:3]
    means, sd = np.array([[0.9570, -0.0337, 0.1665], [0.0229, 0.0599, 0.0085]])
    assert (np.abs(ours - means) < sd).all()
    without_the_first = np.sqrt((200 * means[2] ** 2 - y[0] ** 2) / 199)
    assert ours["sigma"] == pytest.approx(without_the_first, abs=0.1 * sd[2])


def test_lags_that_both_polynomials_have_add_up():
    values = {"sigma": 1, "mean": 5}
    both = {"ar": [0.5, 0.2], "seasonal_ar": [0.3], "ma": [0.1, 0.4], "seasonal_ma": [-0.5]}
    plain = {"ar": [0.5, 0.5, -0.15, -0.06], "ma": [0.1, -0.1, -0.05, -0.2]}
    a = bt.SARIMA((2, 0, 2), (1, 0, 1, 2), priors=both | values).maximum_likelihood(np.log(AIR))
    b = bt.SARIMA((4, 0, 4), priors=plain | values).maximum_likelihood(np.log(AIR))
    assert a.log_likelihood == pytest.approx(b.log_likelihood)


def test_the_criteria_choose_the_true_orders(rng):
    y = signal.lfilter([1], [1, -1.2, 0.6], rng.normal(size=300))
    model = bt.SARIMA((2, 0, 1))
    table = model.compare_orders(y)
    assert set(table.index) == set(model.candidates())
    assert table.sc.idxmin() == "(2,0,0)"
    theirs = SARIMAX(y, order=(2, 0, 0), trend="c").fit(disp=False)
    np.testing.assert_allclose(
        table.loc["(2,0,0)", ["aic", "hq", "sc"]], [theirs.aic, theirs.hqic, theirs.bic], atol=1e-3
    )


def test_the_correlogram_is_that_of_the_differences(figures):
    found, w = AIRLINE.correlogram(AIR), np.log(AIR).diff().diff(12).dropna()
    acf, bands = stattools.acf(w, nlags=36, alpha=0.3173105078629141)[:2]
    np.testing.assert_allclose(found.table[["acf", "acf_se"]].T, [acf[1:], (bands[:, 1] - acf)[1:]])
    np.testing.assert_allclose(found.table.pacf, stattools.pacf(w, 36, "ldb")[1:])
    found.plot().canvas.draw()


def test_bad_orders_and_data_are_refused(no_sampling):
    bad = {
        r"order must be \(p, d, q\)": {"order": (1, 1)},
        "q in order must be a whole number": {"order": (1, 0, -1)},
        "period s": {"seasonal_order": (1, 0, 0, 1)},
        "Too many states": {"seasonal_order": (2, 1, 0, 365)},
        "not an invertible MA": {"priors": {"ma": [1.2]}},
        "takes Invertible": {"priors": {"ma": Stationary()}},
    }
    for message, arguments in bad.items():
        with pytest.raises(InputError, match=message):
            bt.SARIMA(**{"order": (0, 0, 1)} | arguments)
    with pytest.raises(
        DataError, match=r"Too short for the orders \(0,1,1\)\(0,1,1\)\[12\].*28 values"
    ):
        AIRLINE.fit(AIR[:24])
    with pytest.raises(DataError, match=r"Once differenced, the terms t are collinear"):
        AIRLINE.fit(AIR, X=pd.DataFrame({"t": np.arange(144.0)}, AIR.index))
    with pytest.raises(DataError, match="cannot be identified"):
        AIRLINE.fit(AIR.mask(AIR.index.month == 3))
    with pytest.raises(DataError, match="no noise"):
        bt.SARIMA((0, 2, 1)).fit(np.arange(30.0))


@pytest.mark.parametrize(
    "orders",
    [
        ((0, 0, 0),),
        ((3, 0, 0),),
        ((1, 1, 4),),
        ((2, 0, 1), (1, 1, 1, 4)),
        ((0, 1, 1), (2, 0, 0, 12)),
    ],
)
def test_the_quick_filter_is_the_kalman_filter(orders, rng):
    model, X = bt.SARIMA(*orders, constant=True), pd.DataFrame({"x": rng.normal(size=400)})
    data = BoundModel.of(model, rng.normal(size=400).cumsum(), X).data
    kernel, form = model._likelihood(data)[:2]
    assert form.complete
    for values in vectors(model._parameters(data).draw(30, rng)):
        assert kernel(values, form) == pytest.approx(
            kernel(values, form._replace(complete=False)), rel=1e-8
        )
