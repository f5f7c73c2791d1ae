import numpy as np
import pytest
import statsmodels.api as sm

from bayests.kernels import kalman, smoother
from bayests.kernels.kalman import System
from bayests.models.dlm.kernels import kalman_terms, scalar_gradient
from bayests.models.dlm.kernels.forecast import filtered_moments
from tests.kernels.dense import dense, matrices
from tests.support import assert_gradient, assert_mean

SHAPES = {
    "scalar": {"n": 1, "p": 1, "q": 1, "varying": False},
    "scalar, varying": {"n": 1, "p": 1, "q": 0, "varying": True},
    "all diffuse": {"n": 3, "p": 1, "q": 3, "varying": False},
    "vector, varying": {"n": 5, "p": 3, "q": 2, "varying": True},
    "vector, proper": {"n": 7, "p": 2, "q": 0, "varying": False},
}
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def random_system(rng, n, p, q, varying, T=14):
    times = T if varying else 1
    G_at = np.argwhere(np.eye(n, dtype=bool) | (rng.random((n, n)) < 0.4)).T.copy()
    roots, root = rng.normal(size=(times, n, max(n - 1, 1))), rng.normal(size=(n, n))
    system = System(
        F=rng.normal(size=(times, p, n)),
        G=0.3 * rng.normal(size=(times, G_at.shape[1])) + 0.7 * (G_at[0] == G_at[1]),
        V=rng.uniform(0.3, 2, (times, p)),
        W=0.3 * roots @ roots.mT,
        m=rng.normal(size=n),
        C=root @ root.T,
        G_at=G_at,
        diffuse=np.arange(n - q, n),
    )
    y = rng.normal(size=(T, p))
    y[rng.random((T, p)) < 0.15] = y[[0, 6, -1]] = np.nan
    return system, y


def trend(V, W):
    at, G = np.array([[0, 0, 1], [0, 1, 1]]), np.ones((1, 3))
    moments = np.zeros(2), np.zeros((2, 2))
    F, V = np.array([[[1.0, 0]]]), np.full((1, 1), float(V))
    return System(F, G, V, np.diag(W).astype(float)[None], *moments, at, np.arange(2))


@every_shape
def test_the_likelihood_and_the_smoother_are_those_of_one_dense_gaussian(shape, rng):
    system, y = random_system(rng, **shape)
    log_likelihood, mean, covariance = dense(system, y)
    assert kalman.log_likelihood(system, y) == pytest.approx(log_likelihood, rel=1e-9)
    ours = smoother.smoothed_moments(system, y, np.eye(shape["n"])[None])
    np.testing.assert_allclose(ours[0], mean, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(ours[1].ravel(), np.diag(covariance), rtol=1e-7)


@every_shape
def test_the_filter_is_the_smoother_of_the_values_so_far(shape, rng):
    system, y = random_system(rng, **shape)
    means, variances = filtered_moments(system, y, np.eye(shape["n"]))
    assert np.isinf(variances[0, system.diffuse]).all()
    for t in (5, 6, 10):
        _, mean, covariance = dense(system, np.where(np.arange(14)[:, None] <= t, y, np.nan))
        np.testing.assert_allclose(means[t], mean[t], rtol=1e-7)
        np.testing.assert_allclose(variances[t], np.diag(covariance).reshape(14, -1)[t], rtol=1e-7)


@every_shape
def test_state_draws_have_the_joint_law(shape, rng):
    system, y = random_system(rng, **shape)
    _, mean, covariance = dense(system, y)
    errors = np.array([(smoother.draw_states(system, y, rng) - mean).ravel() for _ in range(8000)])
    directions = np.hstack([np.eye(mean.size), rng.normal(size=(mean.size, 30))])
    assert_mean(errors, 0)
    assert_mean((errors @ directions) ** 2, np.diag(directions.T @ covariance @ directions))


@every_shape
@pytest.mark.parametrize("weighted", [False, True])
def test_the_gradient_by_every_argument(shape, weighted, rng):
    system, y = random_system(rng, **shape)
    arrays = [y, *(np.array(x, float) for x in system), np.ones(2)]
    weights = np.ones(y.shape) + weighted * (np.arange(14) > 8)[:, None] * rng.random(y.shape)
    for i, gradient in enumerate(kalman_terms.pullback(*arrays, weights)):

        def total(x, i=i):
            x = (x + x.mT) / 2 if i in (4, 6) else x  # W and C
            return (weights * kalman_terms.log_terms(*arrays[:i], x, *arrays[i + 1 :])).sum()

        assert_gradient(total, arrays[i], gradient, step=1e-5)


@pytest.mark.parametrize(("q", "varying"), [(1, False), (0, False), (0, True)])
def test_the_scalar_gradient_is_the_general_one(q, varying, rng):
    system, y = random_system(rng, n=1, p=1, q=q, varying=varying)
    y[0], system = 0.7, system._replace(W=system.W + 0.2)
    assert scalar_gradient.suits(system, y)
    arrays, weights = [y, *(np.array(x, float) for x in system)], rng.random(y.shape)
    general = kalman_terms.pullback(*arrays, np.ones(2), weights)
    scalar = kalman_terms.pullback(*arrays, np.zeros(2), weights)
    for i in (0, 3, 4, 5, 6):  # all but F and G
        np.testing.assert_allclose(scalar[i], general[i], rtol=1e-9, atol=1e-12)


@every_shape
def test_statsmodels_agrees(shape, rng):
    system, y = random_system(rng, **shape | {"q": 0})
    F, G, V, W = (np.moveaxis(x, 0, -1) for x in matrices(system, len(y)))
    peer = sm.tsa.statespace.MLEModel(y, k_states=shape["n"]).ssm
    peer["design"], peer["selection"] = F.copy(), np.eye(shape["n"])
    peer["obs_cov"] = np.eye(shape["p"])[..., None] * V
    peer["transition"], peer["state_cov"] = np.roll(G, -1, -1), np.roll(W, -1, -1)
    peer.initialize_known(system.m, system.C)
    assert kalman.log_likelihood(system, y) == pytest.approx(peer.loglike(), rel=1e-10)


@pytest.mark.parametrize(
    ("V", "W"), [(1, [1e-18, 1e-20]), (1, [0, 0]), (1e-18, [1, 1e-2]), (0, [0, 1])]
)
def test_variances_near_zero(V, W, rng):
    y = rng.normal(size=(30, 1)).cumsum(axis=0)
    # Second differences are an MA(2), whatever the diffuse start.
    lags = np.abs(np.subtract.outer(range(28), range(28)))
    S = np.select([lags == 0, lags == 1, lags == 2], [6 * V + 2 * W[0] + W[1], -4 * V - W[0], V])
    d = np.diff(y[:, 0], 2)
    expected = -0.5 * (np.linalg.slogdet(2 * np.pi * S)[1] + d @ np.linalg.solve(S, d))
    assert kalman.log_likelihood(trend(V, W), y) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1e9, 0), (1e-9, 0), (1, 1e9)])
def test_huge_and_tiny_values(scale, shift, rng):
    y = np.round(rng.normal(size=(200, 1)).cumsum(axis=0) * 1024) / 1024
    plain, moved = trend(1, [0.5, 0.01]), trend(scale**2, np.array([0.5, 0.01]) * scale**2)
    expected = kalman.log_likelihood(plain, y) - 198 * np.log(scale)
    assert kalman.log_likelihood(moved, scale * y + shift) == pytest.approx(expected, abs=1e-5)
    mean, variance = smoother.smoothed_moments(moved, scale * y + shift, np.eye(2)[None])
    theirs = smoother.smoothed_moments(plain, y, np.eye(2)[None])
    np.testing.assert_allclose((mean - [shift, 0]) / scale, theirs[0], atol=1e-6)
    np.testing.assert_allclose(variance / scale**2, theirs[1], rtol=1e-9)


def test_fifty_thousand_steps_of_a_fixed_line_are_least_squares(rng):
    T = 50_000
    X = np.column_stack([np.ones(T), np.arange(T)])
    y = X @ [100, 0.01] + rng.normal(size=T)
    line, squares = np.linalg.lstsq(X, y)[:2]
    expected = -0.5 * ((T - 2) * np.log(2 * np.pi) + np.linalg.slogdet(X.T @ X)[1] + squares[0])
    system = trend(1, [0, 0])
    assert kalman.log_likelihood(system, y[:, None]) == pytest.approx(expected, rel=1e-10)
    mean, _ = smoother.smoothed_moments(system, y[:, None], np.eye(2)[None])
    np.testing.assert_allclose(mean[:, 0], X @ line, rtol=1e-9)


def test_fifty_thousand_steps_of_a_moving_trend_agree_with_statsmodels(rng):
    system = trend(1, [0.1, 1e-4])
    y = smoother.simulate(system, np.zeros(2), 50_000, rng)[1]
    peer = sm.tsa.UnobservedComponents(y, "lltrend", use_exact_diffuse=True)
    expected = peer.loglike([1, 0.1, 1e-4]) + np.log(2 * np.pi)
    assert kalman.log_likelihood(system, y) == pytest.approx(expected, rel=1e-9)
