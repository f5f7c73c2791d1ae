import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.kernels.smoother import simulate as simulate_states
from bayests.models.dlm.kernels.likelihood import system_of
from bayests.models.glm.kernels.likelihood import MOVES, VALUE, VARIANCE, draw_states
from bayests.priors import Gamma, HalfNormal, Normal, Uniform
from tests.contract.proofs import assert_same_law
from tests.kernels.dense import dense
from tests.models.glm.laws import (
    GRID,
    LAWS,
    every_family,
    grid_filter,
    local_level,
    simulate,
    sizes,
)
from tests.support import Z, assert_mean, assert_posterior, flat, shared

slow = pytest.mark.slow


def moments(x, mass):
    mean = (x * mass).sum() / mass.sum()
    return mean, np.sqrt(((x - mean) ** 2 * mass).sum() / mass.sum())


@every_family
def test_a_tiny_case_agrees_with_quadrature(family, rng):
    y, size = simulate(family, 12, rng, sigma=0.5)
    y[4] = np.nan
    shaped = family[0] in ("gamma", "negative-binomial")
    nodes, weights = np.polynomial.legendre.leggauss(12)
    sigmas, alphas = 0.6 + 0.5 * nodes, 4.5 + 3.5 * nodes if shaped else [1.0]
    runs = [[grid_filter(family, y, size, s, a) for a in alphas] for s in sigmas]
    mass = np.array([[p * last[-1] for p, last in row] for row in runs]) * weights[:, None, None]
    mass = mass * weights[:, None] if shaped else mass
    exact = {
        "sigma_level": moments(sigmas, mass.sum(axis=(1, 2))),
        "last_state[level]": moments(GRID, mass.sum(axis=(0, 1))),
    } | ({"alpha": moments(alphas, mass.sum(axis=(0, 2)))} if shaped else {})
    priors = {"sigma_level": Uniform(0.1, 1.1)} | ({"alpha": Uniform(1, 8)} if shaped else {})
    fit = local_level(family, **priors).fit(y, draws=5000, seed=1, **sizes(family, size))
    assert_posterior(fit, exact)


def busy_model(rng, T=9):
    """Several states, of each kind, and a G that changes with time."""
    parts = bt.Trend(correlated=True, initial=Normal(0.2, 0.3)) + bt.AR(1)
    parts += bt.Transfer("x", dynamic=True, initial=Normal(0, 0.4))
    fixed = {"cov_trend": [[0.1, 0.02], [0.02, 0.01]], "ar": [0.6], "sigma_ar": 0.4}
    fixed |= {"x_decay": 0.5, "sigma_x_gain": 0.2}
    model, y = bt.DynamicGLM(parts, "binomial", priors=fixed), pd.Series(np.arange(T) % 3.0)
    data = BoundModel.of(
        model, y.mask(y.index == 5), pd.DataFrame({"x": rng.normal(size=T)}), 3
    ).data
    return model._likelihood(data), np.append(model._parameters(data).layout().guess, np.zeros(5))


def test_the_noise_maps_to_the_posterior_of_the_pseudo_observations(rng):
    likelihood, values = busy_model(rng)
    chain = likelihood.latent.start(values)
    chain.tally[MOVES] = 0
    paths = [draw_states(values, chain._replace(u=u), rng) for u in np.eye(chain.u.size)]
    centre, structure = draw_states(values, chain, rng), chain.observed.structure
    system = system_of(values, structure)._replace(V=chain.pseudo_observations[VARIANCE, :, None])
    pseudo_observations = 0 * structure.y + chain.pseudo_observations[VALUE, :, None]
    _, mean, covariance = dense(system, pseudo_observations)
    loadings = (np.array(paths) - centre).reshape(len(paths), -1)
    np.testing.assert_allclose(centre, mean, atol=1e-9)
    np.testing.assert_allclose(loadings.T @ loadings, covariance, atol=1e-9)


@pytest.mark.extended
def test_a_sweep_of_the_states_passes_the_joint_test(rng):
    """Geweke's test. The pseudo-observations are those of other data, which must not matter."""
    likelihood, values = busy_model(rng)
    chain, before, after = likelihood.latent.start(values), [], []
    system, y = system_of(values, chain.observed.structure), chain.observed.structure.y
    chain.pseudo_observations[VARIANCE] *= 4

    def quantities(theta):
        eta = (system.F[:, 0] * theta).sum(axis=1)
        return [*theta[[0, -1]].ravel()[[0, 1, 2, 4, 5, 6, 7, 8, 9]], np.nansum(y[:, 0] * eta)]

    for _ in range(3000):
        theta = simulate_states(system, system.m, len(y), rng)[0]
        y[:, 0] = 0 * y[:, 0] + rng.binomial(3, special.expit((system.F[:, 0] * theta).sum(axis=1)))
        chain.tally[MOVES] = 150
        before.append(quantities(theta))
        after.append(quantities(draw_states(values, chain, rng)))
    assert_same_law(np.array(before), np.array(after))


@slow
@every_family
def test_nuts_agrees(family, rng):
    y, size = simulate(family, 60, rng)
    X = pd.DataFrame({"x": rng.normal(size=60)})
    shape = {"alpha": Gamma(4, 1)} if family[0] in ("gamma", "negative-binomial") else {}
    priors = shape | {"sigma_level": HalfNormal(0.3), "sigma_x": HalfNormal(0.1)}
    model = bt.DynamicGLM(bt.Level() + bt.Regression("x"), family[0], link=family[1], priors=priors)
    given = {"X": X, "seed": 1, **sizes(family, size)}
    # The probit series ends in 29 values without a failure, where Gibbs mixes slowly.
    gibbs = model.fit(y, thin=40, **given)
    assert_posterior(gibbs, model.fit(y, sampler="nuts", target_accept=0.99, **given))


@pytest.mark.parametrize("family", [("binomial", "probit"), ("poisson", "log")], ids="-".join)
def test_no_evolution_and_a_flat_prior_approach_statsmodels(family, rng):
    X, size = pd.DataFrame({"x": rng.normal(2, 1, 100)}), rng.integers(200, 900, 100)
    y = LAWS[family](-1 + 0.4 * X.x, size, 1).rvs(random_state=rng)
    wide = {"dynamic": False, "initial": Normal(0, 100)}
    model = bt.DynamicGLM(bt.Level(**wide) + bt.Regression("x", **wide), family[0], link=family[1])
    fit = model.fit(y, X=X, seed=1, **sizes(family, size))
    if family[0] == "poisson":
        peer = sm.GLM(y, sm.add_constant(X), sm.families.Poisson(), exposure=size).fit()
    else:
        law = sm.families.Binomial(sm.families.links.Probit())
        peer = sm.GLM(np.c_[y, size - y], sm.add_constant(X), law).fit()
    names = ["last_state[level]", "last_state[beta_x]"]
    assert_posterior(fit, dict(zip(names, zip(peer.params, peer.bse, strict=True), strict=True)))


def test_complete_separation_is_held_by_the_prior():
    X = pd.DataFrame({"x": np.linspace(-1, 1, 20)})
    slope = bt.Regression("x", dynamic=False, initial=Normal(0, 4))
    fit = bt.DynamicGLM(slope, "bernoulli").fit(X.x > 0, X=X, seed=1)
    beta = np.linspace(-10, 40, 2000)
    mass = stats.norm.pdf(beta, 0, 4) * special.expit(np.outer(beta, X.x.abs())).prod(axis=1)
    assert_posterior(fit, {"last_state[beta_x]": moments(beta, mass)})
    drawn = flat(fit.states(seed=1).beta_x)[:, 0]
    assert_mean(drawn.reshape(32, -1).mean(axis=1), moments(beta, mass)[0])


def test_no_trials_is_a_missing_value(rng):
    y, size = simulate(("binomial", "logit"), 30, rng)
    none, model = y.index.isin([3, 17, 29]), bt.DynamicGLM(bt.Level())
    empty = model.fit(y.mask(none, 0), trials=np.where(none, 0, size), seed=1)
    missing = model.fit(y.mask(none), trials=pd.Series(size).mask(none), seed=1)
    assert empty.idata.posterior.equals(missing.idata.posterior)


@slow
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")  # 150 short runs
def test_coefficient_paths_are_covered_at_the_stated_rate(rng):
    priors, start = {"sigma_level": HalfNormal(0.2), "sigma_x": HalfNormal(0.2)}, Normal(0, 1)
    model = bt.DynamicGLM(
        bt.Level(initial=start) + bt.Regression("x", initial=start), priors=priors
    )
    X, shares = pd.DataFrame({"x": rng.normal(size=50)}), []
    for seed in range(150):
        steps = np.abs(rng.normal(0, 0.2, 2)) * rng.normal(size=(50, 2))
        theta = np.vstack([rng.normal(size=2), steps[1:]]).cumsum(axis=0)
        y = rng.binomial(5, special.expit(theta[:, 0] + theta[:, 1] * X.x))
        states = model.fit(y, X=X, trials=5, draws=500, seed=seed).states(draws=100)
        lower, upper = (
            states.quantile([0.1, 0.9], ["chain", "draw"]).to_dataarray().T.values.swapaxes(0, 1)
        )
        shares.append(((lower < theta) & (theta < upper)).mean(axis=0))
    assert_mean(shares, 0.8)
    assert Z * np.std(shares, axis=0).max() / np.sqrt(150) < 0.1


def hard_cases():
    rng, belts = np.random.default_rng(0), bt.datasets.load("seatbelts")
    polio, G = bt.datasets.load("polio").iloc[:, 0], bt.DynamicGLM
    season, level = (
        bt.Fourier(12, 2, dynamic=False),
        5e6 * np.exp(rng.normal(0, 0.02, 300).cumsum()),
    )
    law = bt.Seasonal(12, dynamic=False) + bt.Regression("law", dynamic=False)
    return {
        "millions": (G(bt.Level(), "poisson"), rng.poisson(level), {}),
        "millions_spread": (
            G(bt.Level(), "negative-binomial"),
            rng.poisson(level * rng.gamma(2e3, 5e-4, 300)),
            {},
        ),
        "rare_in_many": (G(bt.Level()), rng.binomial(10**6, 2e-7, 200), {"trials": 10**6}),
        "very_rare": (G(bt.Level(), "bernoulli"), np.isin(np.arange(2000), [300, 1100, 1500]), {}),
        "polio": (G(bt.Trend(dynamic=False) + season + bt.AR(1), "poisson"), polio, {}),
        "polio_spread": (G(bt.Level() + season, "negative-binomial"), polio, {}),
        "vans": (G(bt.Level() + law, "poisson"), belts.van_killed, {"X": belts[["law"]]}),
    }


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[] if k == "millions" else slow) for k in hard_cases()]
)
def test_the_defaults_converge(name):
    model, y, given = hard_cases()[name]
    assert model.fit(y, seed=1, **given).diagnose().ok


@slow
def test_tokyo_s_rainfall():
    days = bt.read_frame(shared("local/tokyo_rainfall.csv"))
    fit = bt.DynamicGLM(bt.Level()).fit(days.rainy, trials=days.n, seed=1)
    chance = fit.expected(draws=100).mean(["chain", "draw"]).to_numpy()
    assert fit.diagnose().ok
    assert chance[165:185].mean() > 2 * chance[:30].mean()  # the rainy season, against January
