"""What holds for every model of several series. A row's data are like `support.table`."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, InputError
from bayests.results.ahead import predict_from
from tests.contract.cases import every_joint_model
from tests.support import Z, assert_mean, assert_posterior, flat

MIXED = {"gdp": "log-return", "cpi": 0.5}


def assert_same_paths(a, b):
    """Compare quantiles of each series, and of the standardised sum, which feels correlation."""
    a, b = (np.dstack([x, (x / a.std(axis=0)).sum(axis=2)]) for x in (a, b))
    for level in (0.1, 0.5, 0.9):
        below = (b < np.quantile(a, level, axis=0)).mean(axis=0)
        assert np.abs(below - level).max() < Z * np.sqrt(2 * level * (1 - level) / len(a))


@every_joint_model
def test_a_seed_fixes_the_draws_and_the_compiled_samplers_agree(case):
    reference = case.fit(seed=2)
    for sampler in sorted(set(case.model.samplers) - {"nuts"}):
        one, two = (case.fit(sampler=sampler, seed=1, cores=cores) for cores in (1, 2))
        assert one.idata.posterior.identical(two.idata.posterior)
        assert_posterior(one, reference)


@every_joint_model
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_pymc_s_own_functions_work_and_one_step_densities_are_its_terms(case, rng):
    import pymc as pm

    y = case.data()
    fit, graph = case.fit(y, seed=1), case.model.to_pymc(y, X=case.X(y))
    assert [v.name for v in graph.observed_RVs] == ["y"]
    assert not graph.potentials
    few, data = fit.idata.isel(draw=slice(100)), fit._data
    if case.hidden_scales:
        few = fit.to_arviz(draws=100).filter(lambda node: node.name != "log_likelihood")
    with graph:
        prior = pm.sample_prior_predictive(draws=5, random_seed=1)
        theirs = pm.sample_posterior_predictive(few, random_seed=1, progressbar=False)
        pm.compute_log_likelihood(few, progressbar=False)
    assert prior.prior_predictive["y"].shape == (1, 5, *fit.idata.observed_data["y"].shape)
    if case.hidden_scales:  # The terms are given the scales, and so are not one-step densities.
        return
    origins, draws = BoundModel.behind(fit).scored_rows(), fit._draws(np.arange(100))
    by_time = flat(few.log_likelihood["y"])[:, -len(origins) :].reshape(400, len(origins), -1)
    terms = case.model._predict(data, draws, origins, 1, rng).joint(1, data.y[origins])
    np.testing.assert_allclose(by_time.sum(axis=2), terms.T, rtol=1e-7, atol=1e-7)
    ours = case.model._predict(data, draws, origins[:1], 5, rng).paths[0].swapaxes(0, 1)
    assert_mean(flat(theirs.posterior_predictive["y"])[:, -len(origins) :][:, :5] < ours, 0.5)


@every_joint_model
def test_nuts_agrees_on_several_series(case):
    y = case.data()
    nuts = case.fit(y, sampler="nuts", target_accept=case.target_accept, thin=case.thin, seed=1)
    assert nuts.diagnose().ok
    assert_posterior(nuts, case.fit(y, seed=1))
    taken = case.model.from_idata(y, nuts.idata, X=case.X(y))
    assert case.forecast(taken, 3, seed=1).draws.identical(case.forecast(nuts, 3, seed=1).draws)


@every_joint_model
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # The chains are short.
@pytest.mark.parametrize("horizon", [1, 6])
def test_densities_in_input_units_integrate_to_the_share_of_paths(case, horizon, rng):
    fit = case.fit(case.data_for(MIXED), case.but(transform=MIXED), draws=400, seed=1)
    data = fit._ahead(fit._future(horizon, None, None), case.X(fit.data, horizon), None)
    last = np.array([len(fit.data) - 1])
    prediction, paths = predict_from(fit.model, data, fit._draws(), last, horizon, rng)
    ends = paths[0, -1]
    lower, upper = np.quantile(ends, [0.5, 0.95], axis=0)
    inside = (lower < ends) & (ends < upper)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    points = lower + (upper - lower) * (nodes[:, None] + 1) / 2
    targets = data.transform.target(points, data.values[last])
    weights = weights[:, None] * (upper - lower) / 2 * np.exp(data.transform.log_jacobian(points))

    each = [np.exp(prediction.log_density(horizon, target[None])[0]) for target in targets]
    assert_mean(np.einsum("kds,ks->ds", each, weights) - inside, 0)
    pair = 0.0  # of the first two series, with the third integrated out
    for i, j in np.ndindex(5, 5):
        target = np.array([[targets[i, 0], targets[j, 1], np.nan]])
        pair += weights[i, 0] * weights[j, 1] * np.exp(prediction.joint(horizon, target)[0])
    assert_mean(pair - inside[:, :2].all(axis=1), 0)


@every_joint_model
def test_one_columns_units_and_the_order_of_the_columns_change_no_forecast(case):
    model, y = case.but(transform=None), case.data_for(None)
    plain = flat(case.forecast(case.fit(y, model, seed=1), 4).draws)
    scaled = flat(case.forecast(case.fit(y * [1, 1e6, 1e-6], model, seed=2), 4).draws)
    assert_same_paths(plain, scaled / [1, 1e6, 1e-6])
    turned = case.forecast(case.fit(y[["rate", "gdp", "cpi"]], model, seed=3), 4).draws
    assert_same_paths(plain, flat(turned.sel(series=list(y))))


@every_joint_model
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # The chains are short.
def test_the_future_of_no_series_reaches_a_forecast(case):
    y = case.data()
    changed = y.copy()
    changed.iloc[-6:, 1] *= np.linspace(1.1, 1.6, 6)
    design = {
        "test": 12,
        "horizon": [1, 3],
        "refit_every": 8,
        "window": 80,
        "draws": 400,
        "seed": 1,
    }
    a, b = (case.backtest(table, **design) for table in (y, changed))
    settled = a.scores.time < y.index[-6]
    pd.testing.assert_frame_equal(a.scores[settled], b.scores[settled], check_exact=True)
    for name in y:
        ours, theirs = a[name].scores, b[name].scores
        same = (ours["median"] == theirs["median"]) & (ours.upper_90 == theirs.upper_90)
        before = ours.origin < y.index[-6]
        assert same[before].all()
        assert name != "cpi" or not (np.all if case.static else np.any)(same[~before])


@every_joint_model
def test_a_stored_fit_forecasts_the_same_and_arviz_opens_it(case, tmp_path):
    y = case.data_for({"cpi": "log"}).to_period("Q")
    y = y.rename(columns={"cpi": "type", "rate": "a/b, $c$"})
    fit = case.fit(y, case.but(transform={"type": "log"}), seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bt.load(tmp_path / "fit.nc")
    assert (type(loaded), loaded.model, loaded.priors) == (type(fit), fit.model, fit.priors)
    assert loaded.data.equals(y)
    forecast = case.forecast(loaded, 3, seed=4)
    assert forecast.draws.identical(case.forecast(fit, 3, seed=4).draws)
    assert forecast.summary().index[0] == ("gdp", y.index[-1] + 1)
    ours = fit.summary()
    with az.from_netcdf(tmp_path / "fit.nc") as tree:
        theirs = az.summary(tree, round_to="none").loc[ours.index]
    for column in ("mean", "sd", "r_hat", "ess_bulk", "mcse_mean"):
        np.testing.assert_allclose(ours[column], theirs[column])


@every_joint_model
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # The chains are short.
def test_answers_have_a_part_for_each_series(case, figures):
    y = case.data()
    fit = case.fit(y, draws=250, seed=1)
    assert y.equals(case.data())
    forecast, residuals = case.forecast(fit, 7), fit.residuals()
    assert forecast.draws.sizes == {"chain": 4, "draw": 250, "time": 7, "series": 3}
    assert forecast["cpi"].summary().equals(forecast.summary().loc["cpi"])
    assert list(forecast.value_at_risk(0.95)) == list(y)
    assert residuals["rate"].table.observed.iloc[-1] == y.rate.iloc[-1]
    assert np.abs(residuals.table.residual.groupby("series").std() - 1).max() < 0.2
    prior = case.model.prior_predictive(y, X=case.X(y), draws=50, seed=1)
    for result in (fit, forecast, residuals, prior, fit.posterior_predictive(joint=True)):
        assert "gdp" in result._repr_html_()
    for figure in (forecast.plot(), residuals.plot(), prior.plot()):
        assert {ax.get_ylabel() for ax in figure.axes if ax.has_data()} >= set(y)
    with pytest.raises(InputError, match="Choose one first"):
        forecast.probability(above=1)


@every_joint_model
def test_a_bad_column_is_named_before_sampling(case, no_sampling):
    y = case.data()
    day = str(y.index[7].date())
    bad = {
        "cpi is constant": y.assign(cpi=5.0),
        "again duplicates rate": y.assign(again=y.rate),
        "Several columns are named cpi": pd.concat([y, y.cpi], axis=1),
        "short": y[:4],
        f"Infinite.*rate.*{day}": y.assign(rate=y.rate.mask(y.index == day, np.inf)),
        f"gdp is zero or negative at {day}": y.assign(gdp=y.gdp.mask(y.index == day, 0.0)),
        f"Duplicate.*{day}": pd.concat([y[:8], y[7:]]),
    }
    for message, frame in bad.items():
        with pytest.raises(DataError, match=message):
            case.but(transform="log-return" if case.model.traits.volatility else "log").fit(
                frame, X=case.X(y)
            )
    with pytest.raises(InputError, match=r"series 'gpd'.*gdp"):
        case.fit(y, case.but(transform={"gpd": "log"}))
