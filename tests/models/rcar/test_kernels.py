import numpy as np
import pytest
from scipy import integrate, stats

from bayests.models.rcar.kernels import likelihood
from bayests.models.rcar.kernels.forecast import filter_to, log_density_ahead, state_paths
from tests.support import assert_gradient, assert_mean, assert_moments

SYSTEM = np.array([0.3, 0.6, 0.04, 0.25, 1.0, 0.2])


def dense(system, y):
    """The likelihood and theta's posterior, from one Gaussian over the whole path."""
    c, G, W, V, m, C = system
    T = len(y)
    carry = np.tril(G ** np.abs(np.subtract.outer(range(T), range(T))))
    mean = carry @ np.r_[m, np.full(T - 1, c)]
    cov = carry @ np.diag(np.r_[C, np.full(T - 1, W)]) @ carry.T
    F = np.eye(T)[1:] * y[:-1, None]
    Q = F @ cov @ F.T + V * np.eye(T - 1)
    gain = cov @ F.T @ np.linalg.inv(Q)
    log_likelihood = stats.multivariate_normal(F @ mean, Q).logpdf(y[1:])
    return log_likelihood, mean + gain @ (y[1:] - F @ mean), cov - gain @ F @ cov


@pytest.mark.parametrize(
    "system",
    [SYSTEM, [0.9, 0, 0.04, 0.25, 0, 0], [0, 0.95, 0, 0.25, 1, 0.2], [0, 0.9, 0.1, 0, 1, 1]],
)
def test_the_filter_and_the_state_draws_match_one_dense_gaussian(system, rng):
    system, y = np.array(system, float), rng.normal(2, 1, 12)
    log_likelihood, mean, cov = dense(system, y)
    assert likelihood.log_terms(system, y).sum() == pytest.approx(log_likelihood, rel=1e-11)
    errors = state_paths(np.tile(system, (20_000, 1)), y, rng) - mean[1:]
    if system[3] == 0:  # With no noise, the data give the path.
        np.testing.assert_allclose(errors, 0, atol=1e-9)
    else:
        assert_moments(errors, 0, np.diag(cov)[1:])
        assert_mean(errors[:, 1:] * errors[:, :-1], np.diag(cov, 1)[1:])


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_fast_likelihood_is_the_sum_of_the_terms(dynamic, scale, rng):
    series = likelihood.RCARData(
        scale * (4 + 0.01 * rng.normal(size=50_000).cumsum()), dynamic, 1.0, 0.25
    )
    values = np.array([1.0, 1e-4, 0.01 * scale])
    terms = likelihood.log_terms(likelihood.system_of(values, series), series.y)
    assert likelihood.log_likelihood(values, series) == pytest.approx(terms.sum(), rel=1e-11)


def test_the_gradient_of_weighted_terms(rng):
    y, weights = rng.normal(2, 1, 15), rng.normal(size=14)
    by_system, by_y = likelihood.pullback(SYSTEM, y, weights)
    assert_gradient(lambda system: weights @ likelihood.log_terms(system, y), SYSTEM, by_system)
    assert_gradient(lambda y: weights @ likelihood.log_terms(SYSTEM, y), y, by_y)


@pytest.mark.parametrize("summed", [False, True])
@pytest.mark.parametrize("target", [-1.0, 2.0, 6.0])
def test_the_density_two_steps_ahead_matches_quadrature(summed, target, rng):
    y = np.array([1.5, 2.0, 1.7])

    def joint(x):
        return np.exp(likelihood.log_terms(SYSTEM, np.r_[y, x, target - summed * x])[-2:].sum())

    systems = np.tile(SYSTEM, (100_000, 1))
    starts = filter_to(systems, y, np.array([3]))
    estimates = log_density_ahead(systems, starts, 2, np.array([target]), summed, rng)
    assert_mean(np.exp(estimates[0]), integrate.quad(joint, -8, 12, epsabs=0)[0])


def test_the_density_far_ahead_is_exact_for_a_linear_model_even_in_the_tail(rng):
    systems, y = np.tile([0.9, 0, 0, 0.04, 0, 0], (5, 1)), np.array([1.0, 2.0])
    starts = filter_to(systems, y, np.array([2]))
    exact = stats.norm(2 * 0.9**30, np.sqrt(0.04 * (1 - 0.81**30) / 0.19)).logpdf(5.0)
    found = log_density_ahead(systems, starts, 30, np.array([5.0]), False, rng)
    np.testing.assert_allclose(found, exact)
