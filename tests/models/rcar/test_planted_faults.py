"""Each kind of proof that a family writes for itself can fail."""

import numpy as np
import pytest

import bayests as bt
from bayests.models.rcar.kernels.likelihood import log_terms, pullback
from tests.models.rcar.test_kernels import SYSTEM, dense
from tests.models.rcar.test_model import DAX, REFERENCE_PRIORS, moments_by_hand
from tests.support import assert_gradient, assert_moments, assert_posterior, flat, prices


def test_the_dense_gaussian_catches_a_lost_term(rng):
    y = rng.normal(2, 1, 8)
    with pytest.raises(AssertionError):
        np.testing.assert_allclose(log_terms(SYSTEM, y)[1:].sum(), dense(SYSTEM, y)[0])


def test_finite_differences_catch_a_small_error(rng):
    y = rng.normal(2, 1, 8)
    gradient = pullback(SYSTEM, y, np.ones(7))[0] * [1, 1, 1.001, 1, 1, 1]
    with pytest.raises(AssertionError):
        assert_gradient(lambda system: log_terms(system, y).sum(), SYSTEM, gradient)


def test_the_reference_posterior_catches_a_prior_on_the_wrong_scale(dax):
    priors = REFERENCE_PRIORS | {"tau": bt.priors.OnVariance(bt.priors.HalfNormal(0.05))}
    fit = bt.HierarchicalRCAR(transform="log", priors=priors).fit(dax, seed=1)
    with pytest.raises(AssertionError, match="z = "):
        assert_posterior(fit, DAX["hierarchical"])


def test_the_recursion_catches_a_forecast_one_step_late():
    y, fixed = np.log(prices()), {"lam": 0.99, "gamma": 0.01, "tau": 0.02}
    paths = flat(bt.HierarchicalRCAR(priors=fixed).fit(y, seed=1).forecast(25).draws)
    with pytest.raises(AssertionError, match="z = "):
        assert_moments(paths[:, 1:], *moments_by_hand(y.iloc[-1], 24, **fixed))
