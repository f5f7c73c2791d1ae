"""One derived model, from its likelihood to its storage, against recursions by hand."""

import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import BayestsWarning, StorageError
from bayests.models.steps import likelihood
from bayests.priors import Gamma
from bayests.results.fit import draws_of
from tests.models.steps.definitions import QUICK, returns, student_garch

VALUES = {"omega": 0.03, "alpha": 0.2, "beta": 0.6, "nu": 5.0}


def at(values, n=1):
    return {name: np.full(n, value) for name, value in values.items()}


def variances(y, start, omega, alpha, beta, nu):
    found = [start]
    for value in y:
        found.append(omega + alpha * value**2 + beta * found[-1])
    return np.array(found)


def student(v, nu):
    return stats.t(nu, scale=np.sqrt(v * (nu - 2) / nu))


@pytest.fixture(scope="module")
def model():
    return student_garch()


@pytest.fixture(scope="module")
def fit(model):
    return model.fit(returns(), **QUICK)


def test_the_kernel_is_the_log_posterior_by_hand(model):
    y = returns().to_numpy()
    bound = BoundModel.of(model, y)
    omega, alpha, beta, nu = VALUES.values()
    terms = student(variances(y, y.var(), **VALUES)[:-1], nu).logpdf(y)
    prior = stats.halfnorm(scale=y.var()).logpdf(omega) + stats.beta(2, 10).logpdf(alpha)
    gamma = stats.gamma(2, scale=10)
    prior += gamma.logpdf(nu) - gamma.logsf(2) - np.log(1 - alpha)
    jacobian = omega * alpha * (1 - alpha) * beta * (1 - beta / (1 - alpha)) * (nu - 2)
    kernel, data = model._likelihood(bound.data)[:2]
    vector = bound.parameters().vectors(at(VALUES))[0]
    assert kernel(vector, data) == pytest.approx(terms.sum() + prior + np.log(jacobian), abs=1e-6)
    found = bound.log_likelihood(at(VALUES), np.random.default_rng(0))[:, 0]
    np.testing.assert_allclose(found, terms, 1e-10)


def test_dependent_priors_are_drawn_together(model, rng):
    draws = BoundModel.of(model, returns()).parameters().draw(2000, rng)
    assert stats.kstest(draws["beta"] / (1 - draws["alpha"]), "uniform").pvalue > 0.001
    gamma = stats.gamma(2, scale=10)
    assert stats.kstest(gamma.sf(draws["nu"]) / gamma.sf(2), "uniform").pvalue > 0.001


def test_the_posterior_is_that_of_importance_sampling(fit, rng):
    bound = BoundModel.behind(fit)
    draws, y = bound.parameters().draw(40_000, rng), bound.data.y
    v = variances(y, np.full(40_000, y.var()), **draws)[:-1]
    logs = student(v, draws["nu"]).logpdf(y[:, None]).sum(axis=0)
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    for name, row in fit.summary().iterrows():
        mean = weights @ draws[name]
        error = np.hypot(row.mcse_mean, np.linalg.norm(weights * (draws[name] - mean)))
        assert abs(row["mean"] - mean) < 4 * error


def test_paths_follow_the_recursion_for_24_steps(model, rng):
    y = returns().to_numpy()
    prediction, paths = BoundModel.of(model, y).predict(at(VALUES, 2000), np.array([199]), 24, rng)
    v = variances(paths[0], np.full(2000, variances(y, y.var(), **VALUES)[-1]), **VALUES)[:-1]
    for k in (0, 1, 23):
        law = student(v[k], 5)
        assert stats.kstest(law.cdf(paths[0, k]), "uniform").pvalue > 0.001
        found = prediction.log_density(k + 1, np.array([0.4]))[0]
        np.testing.assert_allclose(found, law.logpdf(0.4), 1e-10)
    score = pickle.loads(pickle.dumps(prediction.first)).normal_score(np.array([[30.0]]))
    assert score[0, 0] == pytest.approx(stats.norm.isf(student(v[0, 0], 5).sf(30)), rel=1e-6)


def test_a_fit_shows_its_priors_and_its_state(fit):
    y = returns().to_numpy()
    assert f"omega ~ HalfNormal({y.var():.6g}); alpha ~ Beta(2, 10)" in repr(fit)
    assert repr(fit.model) == "student_garch()"
    first = {name: values[0] for name, values in draws_of(fit).items()}
    path = fit.states(draws=1)["v"][0, 0]
    np.testing.assert_allclose(path, variances(y, y.var(), **first)[:-1], 1e-10)


def test_a_backtest_compiles_nothing_more_and_cannot_see_the_future(model, fit, monkeypatch):
    monkeypatch.setattr(likelihood, "compiled", lambda *_: pytest.fail("it compiled again"))
    y = returns(120)
    changed = y.copy()
    changed.iloc[-3:] *= 50
    design = {"test": 8, "refit_every": 4, "horizon": 2, **QUICK, "draws": 300}
    one, other = (bt.backtest(model, z, **design).scores for z in (y, changed))
    for column, kept in (("log_score", 4), ("median", 6)):
        np.testing.assert_array_equal(one[column].iloc[:kept], other[column].iloc[:kept])
    assert one["log_score"].iloc[4] != other["log_score"].iloc[4]


def test_a_stored_fit_opens_until_its_definition_changes(fit, tmp_path):
    def define(scale):
        @bt.from_pymc
        def stored(y):
            sigma = pm.HalfNormal("sigma", y.std())
            return bt.Steps(law=lambda: pm.Normal.dist(0, scale * sigma))

        return stored

    path = tmp_path / "fit.nc"
    fit.save(path)
    assert bt.load(path).forecast(2).draws.identical(fit.forecast(2).draws)

    model = define(1.0)(priors={"sigma": 0.5})
    model.fit(returns(), **QUICK).save(path)
    define(1.0)
    assert bt.load(path).priors == {"sigma": 0.5}
    changed = define(1.001)
    with pytest.raises(StorageError, match="definition of stored has changed"):
        bt.load(path)
    assert model.fit(returns(), **QUICK).model is model  # It keeps its own definition.
    with pytest.warns(BayestsWarning, match="Either its definition has changed"):
        changed(definition=f"{model.definition.split()[0]} PyMC 5.0 and PyTensor 2.0")


def test_a_prior_can_be_replaced_or_fixed(rng):
    model = student_garch(priors={"alpha": 0.7, "nu": Gamma(4, 1)})
    draws = BoundModel.of(model, returns()).parameters().draw(500, rng)
    assert (draws["alpha"] == 0.7).all()
    assert 0.29 < draws["beta"].max() < 0.3
    assert stats.kstest(stats.gamma(4).sf(draws["nu"]) / stats.gamma(4).sf(2), "uniform")[1] > 0.001
