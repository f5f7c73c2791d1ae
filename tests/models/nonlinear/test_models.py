import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from tests.support import Z, assert_mean, flat


def simulated(step, rng, n=400):
    y, e = np.zeros(n), rng.normal(size=n)
    for t in range(1, n):
        y[t] = step(y[t - 1], e[t - 1]) + e[t]
    return pd.Series(y)


def bilinear(y, e):
    return 0.3 * y + 0.4 * y * e


def bending(y, e):
    return (0.2 - 0.6 * np.tanh(y)) * y * (abs(y) < 4)


@pytest.mark.slow
def test_the_bilinear_likelihood_is_that_of_a_plain_loop(rng):
    b, y, errors = np.array([[0.2, -0.1], [0.05, 0.1]]), rng.normal(size=30), [0, 0]
    for t in range(2, 30):
        past = y[t - 2 : t][::-1]
        errors.append(y[t] - 0.1 - past @ [0.5, -0.2] - past @ b @ errors[:-3:-1])
    bound = BoundModel.of(bt.Bilinear(2, 2), y)
    draw = {"intercept": 0.1, "ar": [0.5, -0.2], "bilinear": b, "sigma": 0.9}
    found = bound.log_likelihood({k: np.array([x]) for k, x in draw.items()}, rng)[:, 0]
    np.testing.assert_allclose(found, stats.norm.logpdf(errors[2:], 0, 0.9))


@pytest.mark.slow
def test_a_coefficient_function_is_scipy_s_spline(rng):
    y, steps = rng.normal(size=30), rng.normal(size=(1, 5))
    priors = {"intercept": 0.1, "ar": [0.4], "roughness": [0.3], "spline": steps, "sigma": 0.9}
    fit = bt.FunctionalAR(1, 2, priors=priors).fit(y, seed=1)
    weights = np.append(0, 0.3 * steps.cumsum())
    f = interpolate.BSpline(
        y.min() + np.ptp(y) * np.arange(-3, 7) / 3, 0.4 + weights - weights.mean(), 3
    )
    curve = fit.functions().loc[1, "mean"]
    np.testing.assert_allclose(curve, f(curve.index))
    assert_mean(flat(fit.forecast(1).draws), y.mean() + 0.1 + f(y[-2]) * (y[-1] - y.mean()))


@pytest.mark.slow
@pytest.mark.parametrize("step", [bilinear, bending])
def test_a_model_is_recovered_stored_updated_and_backtested(step, rng, tmp_path, figures):
    y, model = simulated(step, rng), bt.Bilinear() if step is bilinear else bt.FunctionalAR()
    model.fit(y[:-2], seed=1).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc").update(y)
    assert fit.model == model
    if step is bilinear:
        table = fit.summary()
        assert (np.abs(table["mean"] - [0, 0.3, 0.4, 1]) < 4 * table.sd).all()
    else:
        curve = fit.functions(0.99).loc[1]
        assert curve.lower.loc[-2:-1.5].min() > curve.upper.loc[1.5:].iloc[0]
        fit.plot_functions()
    models = {"own": model, "linear": bt.BVAR(1)}
    result = bt.backtest(models, y, test=200, refit_every=200, baseline="linear", seed=1)
    assert result.table.loc["own", "log_bayes_factor"] > 3


def garch(rng, n=400):
    y, v = np.zeros(n), 1.0
    for t in range(n):
        y[t] = v**0.5 * rng.standard_t(6) / 1.5**0.5
        v = 0.02 + 0.1 * y[t] ** 2 + 0.88 * v
    return y


@pytest.mark.parametrize(
    "null", [garch, lambda rng: simulated(lambda y, e: 0.7 * y, rng, 150)], ids=["garch", "ar"]
)
def test_the_check_of_linearity_holds_its_size(null, rng):
    found = np.mean(
        [bt.check_linearity(null(rng)).table.p_adjusted.min() < 0.05 for _ in range(200)]
    )
    assert found < 0.05 + Z * np.sqrt(0.05 * 0.95 / 200)


@pytest.mark.parametrize(("step", "advice"), [(bilinear, "Bilinear"), (bending, "SETAR")])
def test_it_names_the_model_to_try(step, advice, rng):
    verdicts = [bt.check_linearity(simulated(step, rng), 1).verdict for _ in range(40)]
    assert np.mean([advice in verdict for verdict in verdicts]) > 0.6


def test_bad_sizes_are_refused():
    for error, message, attempt in [
        (InputError, "limit is 12", lambda: bt.Bilinear(30, 30)),
        (InputError, "SETAR", lambda: bt.FunctionalAR(30)),
        (DataError, "short", lambda: bt.check_linearity(np.sin(np.arange(20) ** 2), 4)),
        (DataError, "constant", lambda: bt.check_linearity(np.ones(50))),
    ]:
        with pytest.raises(error, match=message):
            attempt()
