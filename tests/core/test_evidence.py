"""The evidence against closed forms and quadrature. Tolerances are its own standard errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.parameters import Parameters
from bayests.errors import DataError, InputError
from bayests.priors import HalfNormal, InverseGamma, InverseWishart, Normal, OnVariance, Uniform
from tests.support import Z, prices, table

Y, NILE = prices(), bt.datasets.load("nile").squeeze()
STEPS, JACOBIAN = np.diff(np.log(Y)), -np.log(Y[1:]).sum()
WALK = bt.RandomWalk(transform="log", priors={"sigma": OnVariance(InverseGamma(3, 1e-3))})


def assert_evidence(found, exact):
    assert found.se < 0.05
    assert abs(found.value - exact) < Z * found.se + 1e-8, (found.value, found.se, exact)


def of_the_walk(steps):
    return stats.multivariate_t(shape=1e-3 / 3 * np.eye(len(steps)), df=6).logpdf(steps)


def midpoints(upper, n):
    return (np.arange(n) + 0.5) * upper / n


def test_a_conjugate_walk_with_and_without_a_training_stretch():
    fit = WALK.fit(Y, seed=1)
    assert_evidence(fit.log_evidence(), of_the_walk(STEPS) + JACOBIAN)
    later = of_the_walk(STEPS) - of_the_walk(STEPS[:39]) - np.log(Y[40:]).sum()
    assert_evidence(fit.log_evidence(given=40), later)
    assert_evidence(WALK.fit(Y[:140], seed=1).update(Y).log_evidence(given=40), later)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [bt.DynamicRCAR(transform="log"), bt.GARCH(transform="log-return")]
)
def test_the_error_is_the_spread_over_seeds(model, dax):
    found = [model.fit(dax, seed=seed).log_evidence() for seed in range(25)]
    ratio = np.std([x.value for x in found], ddof=1) / np.sqrt(np.mean([x.se**2 for x in found]))
    print(ratio, found[0].se)
    assert abs(np.log(ratio)) < Z / np.sqrt(2 * 24)


def garch_by_quadrature():
    alpha, beta = np.meshgrid(midpoints(1, 401), midpoints(1, 400))
    variance, total = np.full(alpha.shape, 0.02**2), 0
    for step in STEPS:
        total = total - 0.5 * (step**2 / variance + np.log(2 * np.pi * variance))
        variance = 1e-4 + alpha * step**2 + beta * variance
    inside = alpha + beta < 1
    return special.logsumexp(total[inside]) - np.log(inside.sum()) + JACOBIAN


def test_a_garch_prior_is_normalised_over_its_region(monkeypatch):
    priors = {"omega": 1e-4, "alpha": Uniform(0, 1), "beta": Uniform(0, 1)}
    fit = bt.GARCH(mean="zero", initial=0.02, transform="log-return", priors=priors).fit(Y, seed=1)
    assert_evidence(fit.log_evidence(), exact := garch_by_quadrature())
    monkeypatch.setattr(Parameters, "log_mass", lambda *_: (0.0, 0.0))
    assert fit.log_evidence().value == pytest.approx(exact - np.log(2), abs=0.05)


def test_a_hierarchical_rcar_by_quadrature():
    priors = {"lam": 1, "gamma": HalfNormal(0.01), "tau": HalfNormal(0.05)}
    fit = bt.HierarchicalRCAR(transform="log", priors=priors).fit(Y, seed=1)
    gamma, tau = np.meshgrid(midpoints(0.012, 150), midpoints(0.04, 150))
    sd = np.hypot(gamma[..., None] * np.log(Y[:-1]).to_numpy(), tau[..., None])
    logs = stats.norm.logpdf(STEPS, scale=sd).sum(axis=-1)
    logs += stats.halfnorm.logpdf(gamma, scale=0.01) + stats.halfnorm.logpdf(tau, scale=0.05)
    exact = special.logsumexp(logs) + np.log(0.012 * 0.04 / 150**2) + JACOBIAN
    assert_evidence(fit.log_evidence(), exact)


def test_a_diffuse_local_level_is_conditional_on_its_first_value():
    priors = dict.fromkeys(["sigma_obs", "sigma_level"], HalfNormal(100))
    found = bt.DLM(bt.Level(), priors=priors).fit(NILE, seed=1).log_evidence()
    # The differences are an MA(1), whose covariance has known eigenvectors.
    sizes, axes = np.linalg.eigh(2 * np.eye(99) - np.eye(99, k=1) - np.eye(99, k=-1))
    noise, drift = np.meshgrid(midpoints(250, 100), midpoints(250, 200))
    sd = np.sqrt(noise[..., None] ** 2 * sizes + drift[..., None] ** 2)
    logs = stats.norm.logpdf(np.diff(NILE) @ axes, scale=sd).sum(axis=-1)
    logs += stats.halfnorm.logpdf([noise, drift], scale=100).sum(axis=0)
    assert_evidence(found, special.logsumexp(logs) + np.log(250**2 / 100 / 200))
    assert "conditional on the first row, since a diffuse start" in repr(found)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [bt.DLM, bt.DiscountDLM])
def test_the_units_of_a_regressor_that_starts_late_do_not_matter(kind):
    dam = pd.DataFrame({"dam": (np.arange(100) >= 28) * 1.0}, NILE.index)
    model = kind(bt.Level() + bt.Regression("dam", dynamic=False))
    a, b = (model.fit(NILE, X=unit * dam, seed=1).log_evidence() for unit in (1, 1000))
    assert a.given == 29
    assert abs(a.value - b.value) < Z * np.hypot(a.se, b.se) + 1e-6


def test_closed_forms_agree():
    fit = bt.DiscountDLM(bt.Trend(), transform="log").fit(Y)
    found = fit.log_evidence()
    assert_evidence(found, fit.log_likelihood - np.log(Y[found.given :]).sum())
    model = bt.BVAR(2, bt.Litterman(conjugate=True), transform="log")
    exact = model.log_marginal_likelihood(table())
    assert_evidence(model.fit(table(), seed=1).log_evidence(), exact)


@pytest.mark.slow
def test_an_independent_var_prior_by_quadrature_over_its_variance():
    y, priors = np.log(Y[:60]), {"coefs": Normal(0.9, 0.2), "cov": InverseWishart(6, [[2e-3]])}
    found = bt.BVAR(1, constant=False, priors=priors).fit(y, seed=1).log_evidence()
    x, variances = y[:-1].to_numpy(), midpoints(2e-3, 400)
    logs = [
        stats.multivariate_normal(0.9 * x, v * np.eye(59) + 0.04 * np.outer(x, x)).logpdf(y[1:])
        for v in variances
    ]
    logs += stats.invgamma.logpdf(variances, 3, scale=1e-3)
    assert_evidence(found, special.logsumexp(logs) + np.log(2e-3 / 400))


def test_the_sensitivity_is_what_a_wider_prior_costs():
    def found(sd):
        model = bt.RandomWalk(True, transform="log", priors={"sigma": 0.02, "drift": Normal(0, sd)})
        return model.fit(Y, seed=1).log_evidence()

    narrow, wide = found(0.05), found(0.1)
    assert narrow.value - wide.value == pytest.approx(narrow.prior_sensitivity, abs=0.03)
    assert found(1e-5).prior_sensitivity < 0.15


def test_models_are_compared_on_the_same_rows_in_the_same_units():
    models = {"walk": WALK, "trend": bt.DLM(bt.Trend()), "garch": bt.GARCH(transform="log-return")}
    result = bt.evidence(models, Y, seed=1)
    assert result.given == 2
    exact = of_the_walk(STEPS) - of_the_walk(STEPS[:1]) - np.log(Y[2:]).sum()
    walk = result.table.loc["walk"]
    assert abs(walk.log_evidence - exact) < Z * walk.se
    assert result.table.probability.sum() == pytest.approx(1)
    assert repr(result).splitlines()[1].startswith("walk leads")


def test_bad_requests_are_refused_before_sampling(no_sampling):
    with pytest.raises(InputError, match="given must be"):
        bt.evidence([WALK, bt.DLM(bt.Trend())], Y, given=1)
    with pytest.raises(InputError, match="leaves none"):
        bt.evidence([WALK], Y, given=150)
    with pytest.raises(InputError, match="counts cannot be compared"):
        bt.evidence([WALK, bt.DynamicGLM(bt.Level(), "poisson")], Y.round())
    returns = bt.DLM(bt.Level(), transform="log-return")
    with pytest.raises(DataError, match="differ at 2020-01-30"):
        bt.evidence([WALK, returns], Y.mask(Y.index == "2020-01-29"))
