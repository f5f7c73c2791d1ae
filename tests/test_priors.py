import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayests as bt
from bayests import priors as P
from bayests.errors import InputError
from bayests.kernels.priors import log_prior
from tests.support import assert_moments, assert_posterior

PRIORS = [
    P.Normal(0.3, 0.4),
    P.HalfNormal(0.7),
    P.Student(4, 0.2, 0.5),
    P.HalfCauchy(0.4),
    P.Exponential(3),
    P.Gamma(3, 5),
    P.InverseGamma(6, 2),
    P.Beta(2, 3),
    P.Beta(5, 2, lower=-1),
    P.LogNormal(-1, 0.5),
    P.Uniform(0.2, 0.9),
    P.OnVariance(P.InverseGamma(3, 0.5)),
    P.OnVariance(P.Normal(0.2, 0.3)),
    P.OnVariance(P.Uniform(-1, 0.5)),
]
SCALE = (0.0, np.inf)
every_prior = pytest.mark.parametrize("prior", PRIORS, ids=repr)


def test_every_family_is_tested():
    assert {type(prior).__name__ for prior in PRIORS} == {
        name for name in P.__all__ if getattr(P, name).__module__ == P.Prior.__module__
    } - {"Prior"}


def mean_and_sd(density, lower, upper):
    mass, first, second = (
        integrate.quad(lambda x, k=k: x**k * density(x), lower, upper, epsabs=0)[0]
        for k in range(3)
    )
    return first / mass, np.sqrt(second / mass - (first / mass) ** 2)


@every_prior
def test_the_compiled_density_is_pymc_s_and_integrates_to_one(prior):
    row, x, value = prior._row(SCALE), np.array([0.25, 0.4, 0.7]), pt.vector()
    theirs = pm.logp(prior._dist(SCALE, size=(3,)), value).eval({value: x}, mode="FAST_COMPILE")
    np.testing.assert_allclose(np.exp([log_prior(v, row) for v in x]), np.exp(theirs))
    mass = integrate.quad(lambda v: np.exp(log_prior(v, row)), *prior._within(SCALE))[0]
    assert mass == pytest.approx(1)


@every_prior
def test_draws_follow_the_density(prior, rng):
    limits = (0.0, 2.0)
    row = prior._row(limits)
    mean, sd = mean_and_sd(lambda x: np.exp(log_prior(x, row)), *prior._within(limits))
    assert_moments(prior._draw(limits, (20_000,), rng), mean, sd**2)


def check_scale_posterior(prior, sampler):
    steps, row = np.array([0.5, -0.2, 0.1, -0.7, 0.3, 0.4, -0.1, 0.6]), prior._row(SCALE)
    fit = bt.RandomWalk(priors={"sigma": prior}).fit(
        np.r_[0, steps.cumsum()], sampler=sampler, seed=1
    )

    def density(x):
        return np.exp(log_prior(x, row) + stats.norm.logpdf(steps, 0, x).sum())

    assert_posterior(fit, {"sigma": mean_and_sd(density, *prior._within(SCALE))})


@every_prior
@pytest.mark.parametrize("sampler", ["gibbs", "metropolis"])
def test_a_compiled_sampler_takes_any_prior_on_a_scale(prior, sampler):
    check_scale_posterior(prior, sampler)


@every_prior
@pytest.mark.slow
def test_nuts_takes_any_prior_on_a_scale(prior):
    check_scale_posterior(prior, "nuts")


@pytest.mark.parametrize("prior", PRIORS[:11], ids=repr)
@pytest.mark.parametrize("sampler", ["gibbs", "metropolis"])
def test_a_compiled_sampler_takes_any_prior_on_a_location(prior, sampler):
    y, row = np.array([0, 0.3, -0.2, -0.1, -0.5, -0.4]), prior._row((-np.inf, np.inf))
    fit = bt.RandomWalk(True, priors={"drift": prior, "sigma": 0.5}).fit(y, sampler=sampler, seed=1)

    def density(x):
        return np.exp(log_prior(x, row) + stats.norm.logpdf(np.diff(y), x, 0.5).sum())

    assert_posterior(fit, {"drift": mean_and_sd(density, *prior._within((-5, 5)))})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: P.Normal(0, 0), "sigma must be positive"),
        (lambda: P.Gamma("2", 1), "alpha must be a finite number"),
        (lambda: P.HalfNormal(np.nan), "finite"),
        (lambda: P.Uniform(2, 1), "below upper"),
        (lambda: P.Beta(2, 2, lower=1), "below 1"),
        (lambda: P.OnVariance(0.1), "takes a prior"),
        (lambda: bt.RandomWalk(priors={"sigma": P.Uniform(-2, -1)}), "no weight"),
        (lambda: bt.RandomWalk(priors={"sigma": 0}), "cannot be fixed at 0"),
        (lambda: bt.RandomWalk(priors={"sigma": stats.norm()}), "bayests.priors"),
        (lambda: bt.RandomWalk(priors={"sgima": 1}), "Did you mean 'sigma'"),
        (lambda: bt.RandomWalk(True, priors={"drift": PRIORS[-1]}), "for scales"),
        (lambda: bt.RandomWalk(priors={"sigma": [1, 2]}).fit([1, 3, 2, 5]), "shape"),
        (lambda: bt.RandomWalk(transform="logs"), "Did you mean 'log'"),
        (lambda: bt.DynamicRCAR(priors={"gamma": 0, "tau": 0}), "both"),
    ],
)
def test_bad_priors_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()
