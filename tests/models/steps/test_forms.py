"""Every form of `Steps`, against an answer reached another way. Each compiles, so all are slow."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import ConvergenceWarning
from bayests.samplers.settings import Settings
from tests.models.steps.definitions import (
    QUICK,
    autoregression,
    dated,
    hidden_ar,
    returns,
    student_garch,
)
from tests.support import assert_gradient

pytestmark = pytest.mark.slow


def at(n=1, **values):
    return {name: np.repeat(np.array([value], float), n, axis=0) for name, value in values.items()}


def derived_of(bound):
    return bound.model._source(bound.data)()


def kernel_terms(bound, draws):
    """Give the kernel's log-likelihood, which is its log posterior less the log prior."""
    derived, vectors = derived_of(bound), bound.parameters().vectors(draws)
    prior = derived.log_prior(derived.summaries(bound.data), vectors)[0]
    return derived.kernel(vectors[0], derived.series_data(bound.data)) - prior


def graph_density(graph, vector):
    point, start = {}, 0
    for name, value in graph.initial_point().items():
        point[name], start = (
            vector[start : start + value.size].reshape(value.shape),
            start + value.size,
        )
    return graph.compile_logp(mode="FAST_COMPILE")(point)


def test_lags_and_regressors(rng):
    y, rate = dated(rng.normal(size=40)), dated(rng.normal(size=42)).rename("rate")
    values = {"phi": [0.5, -0.2], "slope": 2.0, "sigma": 0.1}
    bound = BoundModel.of(autoregression(), y, rate)
    mean = (0.5 * y.shift(1) - 0.2 * y.shift(2) + 2 * rate).iloc[2:40]
    terms = stats.norm(mean, 0.1).logpdf(y.iloc[2:])
    np.testing.assert_allclose(bound.log_likelihood(at(**values), rng)[:, 0], terms)
    assert kernel_terms(bound, at(**values)) == pytest.approx(terms.sum())

    fixed = autoregression(priors=values | {"sigma": 1e-9}).fit(y, X=rate, **QUICK)
    first = 0.5 * y.iloc[-1] - 0.2 * y.iloc[-2] + 2 * rate.iloc[40]
    second = 0.5 * first - 0.2 * y.iloc[-1] + 2 * rate.iloc[41]
    np.testing.assert_allclose(fixed.forecast(2, X=rate).draws[0, 0], [first, second], atol=1e-7)


def test_a_state_of_several_parts_has_the_density_and_the_gradient_of_scan(rng):
    @bt.from_pymc
    def trend(y):
        gain, sigma = pm.Beta("gain", 2, 5, shape=2), pm.HalfNormal("sigma", y.std())
        G = np.array([[1.0, 1.0], [0.0, 0.9]])

        def advance(m, v, value, past):
            error = value - m[0]
            moved = G @ (m + gain * error)
            return moved[1].inc(0.01 * past[0]), 0.9 * v + 0.1 * pt.abs(error).clip(0.1, 5)

        return bt.Steps(
            lags=1,
            start=(pt.stack([y[0], 0.0]), sigma),
            law=lambda m, v: pm.Laplace.dist(m[0], v),
            advance=advance,
        )

    bound = BoundModel.of(trend(), rng.normal(size=30).cumsum())
    derived, vector = derived_of(bound), rng.normal(size=3)
    data = derived.series_data(bound.data)
    height, slope = derived.gradient(vector, data)
    assert height == pytest.approx(graph_density(bound.graph(), vector), rel=1e-7)
    assert_gradient(lambda x: float(derived.gradient(x, data)[0]), vector, slope)


def test_a_step_that_cannot_be_spelt_out_runs_by_scan(rng):
    @bt.from_pymc
    def seasonal(y):
        means = pm.Normal("means", 0, 1, shape=3)
        return bt.Steps(
            start=(0, 0.0),
            law=lambda t, m: pm.Normal.dist(m, 1),
            advance=lambda t, m, value: ((t + 1) % 3, means[t]),
        )

    y = rng.normal(size=10)
    expected = stats.norm([0, *np.tile([1, 2, 3], 3)]).logpdf(y).sum()
    assert kernel_terms(BoundModel.of(seasonal(), y), at(means=[1, 2, 3])) == pytest.approx(
        expected
    )


def test_counts_with_trials_exposure_and_gaps(rng):
    @bt.from_pymc
    def successes(y):
        rate = pm.Gamma("rate", 2, 1)
        return bt.Steps(
            law=lambda trials, exposure: pm.Binomial.dist(trials, 1 - pt.exp(-rate * exposure))
        )

    trials, exposure = rng.integers(5, 20, 300), rng.uniform(0.2, 1, 300)
    law = stats.binom(trials, 1 - np.exp(-exposure))
    y = dated(law.rvs(random_state=rng).astype(float))
    y.iloc[7] = np.nan
    bound = BoundModel.of(successes(), y, None, trials, exposure)
    assert kernel_terms(bound, at(rate=1.0)) == pytest.approx(np.nansum(law.logpmf(y)))
    fit = successes(priors={"rate": 1.0}).fit(y, trials=trials, exposure=exposure, **QUICK)
    assert stats.kstest(fit.residuals().table.pit.dropna(), "uniform").pvalue > 0.001
    draws = fit.forecast(1, trials=100, exposure=np.log(2)).draws
    assert draws.dtype.kind == "i"
    assert abs(draws.mean() - 50) < 4 * 5 / np.sqrt(draws.size)


@pytest.mark.parametrize("nu", [None, 5.0])
def test_several_series_are_scored_singly_and_in_part(nu, rng):
    scale = np.array([[1, 0.5, 0.2], [0.5, 2, -0.3], [0.2, -0.3, 1.5]])

    @bt.from_pymc
    def joint(y):
        mean = pm.Normal("mean", y.mean(axis=0), 1, shape=y.shape[1])
        if nu is None:
            return bt.Steps(law=lambda: pm.MvNormal.dist(mean, scale))
        return bt.Steps(law=lambda: pm.MvStudentT.dist(nu, mu=mean, scale=scale))

    def law(kept):
        arguments = np.array([0.1, 0.2, 0.3])[kept], scale[np.ix_(kept, kept)]
        return (
            stats.multivariate_normal(*arguments)
            if nu is None
            else stats.multivariate_t(*arguments, nu)
        )

    y = dated(rng.normal(size=(12, 3)))
    y.iloc[4, 1] = np.nan
    bound, draws = BoundModel.of(joint(), y), at(mean=[0.1, 0.2, 0.3])
    terms = [
        law(np.flatnonzero(~np.isnan(row))).logpdf(row[~np.isnan(row)]) for row in y.to_numpy()
    ]
    np.testing.assert_allclose(bound.log_likelihood(draws, rng)[:, 0], terms, 1e-6)
    prediction = bound.predict(draws, np.array([11]), 1, rng)[0]
    single = [law([j]).logpdf(0.5) for j in range(3)]
    np.testing.assert_allclose(prediction.log_density(1, np.full((1, 3), 0.5))[0, 0], single, 1e-6)


def test_a_mixture_law_and_a_discrete_prior_against_enumeration(rng):
    @bt.from_pymc
    def delayed(y):
        delay = pm.Categorical("delay", [0.5, 0.3, 0.2])
        return bt.Steps(
            lags=3, law=lambda past: pm.NormalMixture.dist([0.7, 0.3], 0.3 * past[delay], [1, 3])
        )

    def density(x, mean):
        return 0.7 * stats.norm(mean, 1).pdf(x) + 0.3 * stats.norm(mean, 3).pdf(x)

    y = rng.normal(size=25)
    exact = np.array([0.5, 0.3, 0.2]) * [
        density(y[3:], 0.3 * y[2 - d : 24 - d]).prod() for d in range(3)
    ]
    row = delayed().fit(y, seed=1).summary().loc["delay"]
    assert abs(row["mean"] - exact @ np.arange(3) / exact.sum()) < 4 * row.mcse_mean
    paths = BoundModel.of(delayed(), y).paths(at(4000, delay=0), 24, 1, rng)[:, 0] - 0.3 * y[-1]
    assert (
        stats.kstest(0.7 * stats.norm.cdf(paths) + 0.3 * stats.norm.cdf(paths / 3), "uniform")[1]
        > 0.001
    )


def kalman(y, phi, step):
    """Give the one-step log densities of `hidden_ar`, and the moments of its last state."""
    m, R, terms = 0.0 * phi, 1.0 + 0 * phi, []
    for value in y:
        terms.append(stats.norm(m, np.sqrt(R + 1)).logpdf(value))
        if not np.isnan(value):
            m, R = m + R / (R + 1) * (value - m), R / (R + 1)
        m, R = phi * m, phi**2 * R + step**2
    return np.array(terms), m, R


@pytest.fixture(scope="module")
def noisy():
    y = dated(np.random.default_rng(3).normal(size=50).cumsum() * 0.3)
    y += np.random.default_rng(4).normal(size=50)
    y.iloc[10] = np.nan
    return y


def test_hidden_states_against_the_kalman_filter(noisy, rng):
    fit = hidden_ar().fit(noisy.iloc[:40], seed=1, progress=False)
    prior = BoundModel.behind(fit).parameters().draw(50_000, rng)
    terms, m, _ = kalman(noisy.iloc[:40], **prior)
    weights = np.exp(np.nansum(terms, axis=0))
    weights /= weights.sum()
    for name, values in (prior | {"last_state[h]": m}).items():
        row = fit.summary().loc[name]
        assert abs(row["mean"] - weights @ values) < 4 * np.hypot(row.mcse_mean, row.sd / 100)
    assert fit.states()["h"].shape == (4, 1000, 40)

    # Between refits the parameters stay, and particles follow the state.
    result = bt.backtest(fit.model, noisy, test=10, seed=1, progress=False).scores
    exact = np.log(np.exp(kalman(noisy, **prior)[0][40:]) @ weights)
    assert (result["log_score_mcse"] > 0).all()
    assert (np.abs(result["log_score"] - exact) < 4 * result["log_score_mcse"] + 1 / 128).all()


def test_the_graph_of_hidden_states_is_what_nuts_samples(noisy, rng):
    bound = BoundModel.of(hidden_ar(), noisy)
    derived, vector = derived_of(bound), rng.normal(size=2 + 1 + 50)
    height = derived.gradient(vector, derived.series_data(bound.data))[0]
    assert height == pytest.approx(graph_density(bound.graph(), vector), rel=1e-7)


def test_a_positive_hidden_state_has_its_density_and_jacobian(rng):
    @bt.from_pymc
    def intensity(y):
        shape = pm.Gamma("shape", 20, 1)
        return bt.Steps(
            start=pm.LogNormal.dist(1, 0.5),
            law=pm.Poisson.dist,
            advance=lambda mu, value: pm.Gamma.dist(shape, shape / mu),
        )

    y, vector = rng.poisson(3, 8), rng.normal(1, 0.2, 10)
    bound = BoundModel.of(intensity(), y)
    shape, mu = np.exp(vector[0]), np.exp([1 + 0.5 * vector[1], *vector[2:]])
    expected = stats.gamma(20).logpdf(shape) + vector[0] + stats.norm.logpdf(vector[1])
    expected += (stats.gamma(shape, scale=mu[:-1] / shape).logpdf(mu[1:]) + vector[2:]).sum()
    expected += stats.poisson(mu[:-1]).logpmf(y).sum()
    derived = derived_of(bound)
    assert derived.gradient(vector, derived.series_data(bound.data))[0] == pytest.approx(expected)
    assert graph_density(bound.graph(), vector) == pytest.approx(expected)


def test_a_filter_that_collapses_says_so(rng):
    @bt.from_pymc
    def noiseless(y):
        return bt.Steps(
            start=pm.Normal.dist(),
            law=lambda h: pm.Normal.dist(h, 1e-3),
            advance=lambda h, value: pm.Normal.dist(h, 1),
        )

    bound = BoundModel.of(noiseless(), rng.normal(size=30).cumsum())
    with pytest.warns(ConvergenceWarning, match="particle filter collapsed"):
        bound.log_likelihood(at(20, last_state=[0.0]), rng)


def test_the_graph_replicates_the_recursion_and_nuts_agrees_with_metropolis():
    y, model = returns(60), student_garch()
    graph = pm.do(model.to_pymc(y), {"omega": 1.0, "alpha": 0.1, "beta": 0.4, "nu": 30.0})
    late = pm.draw(graph["y"], 2000, random_seed=1)[:, -1]
    assert abs(np.mean(late**2) - 2) < 4 * np.std(late**2) / np.sqrt(2000)
    one, other = (model.fit(y, sampler=k, seed=1).summary() for k in ("metropolis", "nuts"))
    assert (abs(one["mean"] - other["mean"]) < 4 * np.hypot(one.mcse_mean, other.mcse_mean)).all()


def test_calibration_passes_and_finds_a_planted_fault(monkeypatch):
    design = {"y": returns(60), "replications": 100, "seed": 1, "progress": False}
    model = student_garch()
    assert bt.calibrate(model, **design).ok

    derived = derived_of(BoundModel.of(model, returns()))
    honest = derived.value
    monkeypatch.setattr(derived, "value", lambda *given: [1.5 * honest(*given)[0]])
    assert not bt.calibrate(model, **design).ok


def test_updating_gives_the_posterior_of_all_the_rows():
    y, model = returns(), student_garch(priors={"omega": bt.priors.HalfNormal(0.2)})
    updated = model.fit(y.iloc[:150], seed=1).update(y)
    bound = BoundModel.behind(updated)  # Its start still comes from the first rows.
    settings = Settings.checked(seed=2, progress=False)
    one, other = updated.summary(), bound.fit(settings).summary()
    assert (abs(one["mean"] - other["mean"]) < 4 * np.hypot(one.mcse_mean, other.mcse_mean)).all()


@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # The chains are short.
def test_workers_and_analysis_files_know_the_model(tmp_path):
    table = pd.DataFrame({"a": returns(100), "b": -returns(100)})
    many = bt.run_many(student_garch(), table, workers=2, backtest=False, forecast=2, **QUICK)
    assert many.fit("b").forecast(1).draws.size == 2000
    text = 'data = { dataset = "dem_gbp_returns", last = 100 }\nmodels.mine.type = "student_garch"'
    (tmp_path / "mine.toml").write_text(text)
    report = bt.run_analysis(tmp_path / "mine.toml", tmp_path / "out", progress=False)
    assert "student_garch" in report.read_text()


def test_hidden_states_go_to_pymc_and_back(noisy):
    model, y = hidden_ar(), noisy.iloc[:20]
    fit = model.fit(y, seed=1, progress=False)
    tree, graph = fit.to_arviz(draws=100), model.to_pymc(y, horizon=2)
    terms = pm.compute_log_likelihood(
        tree, model=model.to_pymc(y), extend_inferencedata=False, progressbar=False
    )["y"]
    expected = stats.norm(tree.posterior["h"]).logpdf(y.to_numpy())[..., y.notna()]
    np.testing.assert_allclose(terms, expected)

    ahead = pm.sample_posterior_predictive(
        tree, model=graph, var_names=["forecast"], random_seed=1, progressbar=False
    ).posterior_predictive["forecast"]
    errors = ahead[..., 0].to_numpy() - tree.posterior["last_state"].to_numpy()[..., 0]
    assert stats.kstest(errors.ravel(), "norm").pvalue > 0.001

    idata = pm.sample(model=model.to_pymc(y), chains=4, cores=1, random_seed=1, quiet=True)
    np.testing.assert_array_equal(model.from_idata(y, idata).states()["h"], idata.posterior["h"])


def test_an_ordering_and_a_potential_cut_the_draws_of_the_priors(rng):
    @bt.from_pymc
    def cut(y):
        ends = pm.Normal("ends", shape=2, transform=pm.distributions.transforms.ordered)
        pm.Potential("positive", pt.where(ends[1] > 0, 0, -np.inf))
        return bt.Steps(law=lambda: pm.Normal.dist(ends.sum(), 1))

    parameters = BoundModel.of(cut(), returns()).parameters()
    log_mass, error = parameters.log_mass(rng)
    assert abs(log_mass - np.log(0.75 / 2)) < 4 * error
    lower, upper = parameters.draw(500, rng)["ends"].T
    assert (lower < upper).all()
    assert stats.kstest((stats.norm.cdf(upper) ** 2 - 0.25) / 0.75, "uniform").pvalue > 0.001
