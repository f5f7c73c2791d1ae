"""Each family by SciPy, and a dynamic GLM with one state by quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.priors import Normal

ALPHA = 4.0
LAWS = {
    ("binomial", "logit"): lambda eta, n, a: stats.binom(n, special.expit(eta)),
    ("binomial", "probit"): lambda eta, n, a: stats.binom(n, special.ndtr(eta)),
    ("binomial", "cloglog"): lambda eta, n, a: stats.binom(n, -np.expm1(-np.exp(eta))),
    ("bernoulli", "logit"): lambda eta, n, a: stats.bernoulli(special.expit(eta)),
    ("poisson", "log"): lambda eta, n, a: stats.poisson(n * np.exp(eta)),
    ("negative-binomial", "log"): lambda eta, n, a: stats.nbinom(a, a / (a + n * np.exp(eta))),
    ("gamma", "log"): lambda eta, n, a: stats.gamma(a, scale=np.exp(eta) / a),
}
every_family = pytest.mark.parametrize("family", LAWS, ids="-".join)
GRID = np.linspace(-9, 9, 451)


def density(family, y, eta, size, alpha=ALPHA):
    law = LAWS[family](eta, size, alpha)
    return law.pdf(y) if family[0] == "gamma" else law.pmf(y)


def sizes(family, size):
    name = {"binomial": "trials", "bernoulli": None, "gamma": None}.get(family[0], "exposure")
    return {name: size} if name else {}


def local_level(family, **priors):
    priors = ({"alpha": ALPHA} if family[0] in ("gamma", "negative-binomial") else {}) | priors
    return bt.DynamicGLM(bt.Level(initial=Normal(0, 1)), family[0], link=family[1], priors=priors)


def simulate(family, T, rng, sigma=0.3):
    size = rng.integers(1, 7, T) if sizes(family, 1) else np.ones(T, int)
    eta = (sigma * rng.normal(size=T)).cumsum()
    return pd.Series(LAWS[family](eta, size, ALPHA).rvs(random_state=rng), dtype=float), size


def step(mass, sigma, steps=1):
    kernel = np.exp(-0.5 * (GRID[:, None] - GRID) ** 2 / (steps * sigma**2))
    return (kernel / kernel.sum(axis=0)) @ mass


def grid_filter(family, y, size, sigma, alpha=ALPHA):
    """Give the likelihood of a local level, and its filtered mass (time, grid)."""
    kernel, likelihood, masses = step(np.eye(len(GRID)), sigma), 1.0, []
    mass = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()
    for value, weights in zip(y, density(family, np.c_[y], GRID, np.c_[size], alpha), strict=True):
        mass = mass * (1 if np.isnan(value) else weights)
        likelihood, mass = likelihood * mass.sum(), mass / mass.sum()
        masses.append(mass)
        mass = kernel @ mass
    return likelihood, np.array(masses)
