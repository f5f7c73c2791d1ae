"""A model's likelihood, its simulated paths and its predictive densities tell one story."""

import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.results.ahead import predict_from
from tests.contract.cases import (
    closed_form,
    continuous,
    every_model,
    fitted,
    no_closed_form,
    transformed,
)
from tests.contract.proofs import simulated, vector
from tests.support import Z, assert_mean


def at_posterior_mean(fit):
    draws = fit._draws()
    return {name: draws[name].mean(axis=0) for name in fit.priors}


@closed_form
def test_one_step_densities_multiply_to_the_likelihood(case, rng):
    fit = fitted(case)
    data, draws = fit._data, fit._draws(np.array([500]))
    origins = case.model._modelled(data)
    terms = case.model._predict(data, draws, origins, 1, rng).log_density(1, data.y[origins])
    likelihood = case.model._likelihood(data)
    totals = [likelihood.log_likelihood(vector(draws, i), likelihood.data) for i in range(4)]
    # Values that reveal a diffuse state have no density. They add one constant to every draw.
    revealing = origins < case.model._conditioned(data)
    gaps = totals - terms[~revealing].sum(axis=0)
    assert totals[0] != totals[1]
    np.testing.assert_allclose(gaps, gaps[0] * revealing.any(), atol=1e-8)


@no_closed_form
def test_estimated_densities_multiply_to_the_likelihood_on_average(case, rng):
    fit = fitted(case)
    data, draw = fit._data.rows(0, 60), at_posterior_mean(fit)
    draws = {name: np.full((2000, *np.shape(x)), x) for name, x in draw.items()}
    origins = case.model._modelled(data)
    terms = case.model._predict(data, draws, origins, 1, rng).log_density(1, data.y[origins])
    assert_mean(np.exp(terms.sum(axis=0) - case.oracle(case.model, data, draw)), 1)


@transformed
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:RandomWalk describes a level")  # Rightly, of log returns.
@pytest.mark.parametrize("transform", [None, "log", "log-return", 0.5])
@pytest.mark.parametrize("horizon", [1, 6])
def test_the_density_in_input_units_integrates_to_the_share_of_paths(case, transform, horizon, rng):
    fit = case.fit(case.data_for(transform), case.but(transform=transform), seed=1)
    data = fit._ahead(fit._future(horizon, None, None), case.X(fit.data, horizon), None)
    last = np.array([len(fit.data) - 1])
    prediction, paths = predict_from(fit.model, data, fit._draws(), last, horizon, rng)
    ends = paths[0, -1]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    for lower, upper in np.quantile(ends, [[0.02, 0.3], [0.3, 0.6], [0.8, 0.99]]):
        mass = 0.0
        for x, weight in zip(lower + (upper - lower) * (nodes + 1) / 2, weights, strict=True):
            target = data.transform.target(np.array([x]), data.values[last])
            log_density = prediction.log_density(horizon, target) + data.transform.log_jacobian(x)
            mass += weight * (upper - lower) / 2 * np.exp(log_density[0])
        assert_mean(mass - ((lower < ends) & (ends < upper)), 0)


@every_model
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # on the spoilt series
@pytest.mark.parametrize("window", [None, 80])
def test_the_future_cannot_reach_a_forecast(case, window):
    y = case.data()
    changed = y.copy()
    changed.iloc[-12:] *= (
        np.arange(2, 14) if case.model.traits.counts else np.linspace(1.1, 1.6, 12)
    )
    design = {"test": 30, "horizon": [1, 3], "refit_every": 12, "window": window, "seed": 1}
    a, b = (case.backtest(series, **design).scores for series in (y, changed))
    forecasts = ["median", "lower_90", "upper_90"]
    before = a.origin < y.index[-12]
    pd.testing.assert_frame_equal(a[before][forecasts], b[before][forecasts], check_exact=True)
    settled = a.time < y.index[-12]
    pd.testing.assert_frame_equal(a[settled], b[settled], check_exact=True)
    assert (a[~before]["median"] != b[~before]["median"]).all()


@transformed
def test_filtering_between_refits_equals_refitting_when_nothing_is_unknown(case):
    y = case.data()
    model, draws = case.but(priors=at_posterior_mean(fitted(case))), 250 if case.latent else 50
    X = case.X(y)
    if case.centred:  # Otherwise the training mean is one more thing that a refit learns.
        X.iloc[-6:] = X.iloc[1:-6].mean()
    held, refitted = (
        bt.backtest(model, y, X=X, test=6, refit_every=k, draws=draws, seed=1).scores
        for k in (6, 1)
    )
    if not case.latent:
        np.testing.assert_allclose(held.log_score, refitted.log_score, rtol=1e-9)
    else:
        errors = np.hypot(held.log_score_mcse, refitted.log_score_mcse)
        assert (np.abs(held.log_score - refitted.log_score) < Z * errors + 1e-9).all()


@continuous
@pytest.mark.slow
def test_intervals_cover_simulated_futures(case, rng):
    from bayests.samplers.settings import Settings

    hits = []
    for seed, (model, _, _, data) in enumerate(simulated(case, 400, 30, rng)):
        fit = (
            BoundModel(model, data)
            .rows(0, 26)
            .sample(Settings.checked(draws=250, tune=400, seed=seed))
        )
        bands, future = case.forecast(fit, 4).summary(0.8), data.values[26:]
        hits.append((bands.lower < future) & (future < bands.upper))
    assert np.abs(np.mean(hits, axis=0) - 0.8).max() < Z * np.sqrt(0.8 * 0.2 / 400)
