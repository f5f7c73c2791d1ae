"""The particle filter on a model of its own: a trend with two states, against Kalman's filter."""

import numpy as np

from bayests.kernels.particles import resample
from bayests.samplers.particles import filter_to
from tests.support import assert_mean

G, STEPS = np.array([[1.0, 1.0], [0.0, 0.8]]), np.array([0.5, 0.2])


class Trend:
    def __init__(self, y):
        self.y = np.array(y)

    def weigh(self, cloud, t, out):
        out[:] = -0.5 * (self.y[t] - cloud[..., 0]) ** 2
        return not np.isnan(self.y[t])

    def move(self, cloud, t, rng):
        cloud[:] = cloud @ G.T + STEPS * rng.normal(size=cloud.shape)


def run(y, origins):
    rng = np.random.default_rng(1)
    return filter_to(Trend(y), rng.normal(size=(300, 1000, 2)), 0, np.array(origins), 20, rng)


def test_the_particles_have_kalman_s_moments():
    y, a, R = [0.3, 1.1, np.nan, 2.4, 2.0, 3.5], np.zeros(2), np.eye(2)
    for t, cloud in enumerate(run(y, range(7))):
        gaps = cloud - a
        assert_mean(gaps.mean(axis=1), 0)
        assert_mean(np.einsum("spi,spj->sij", gaps, gaps) / 20, R)
        if t < 6 and not np.isnan(y[t]):
            gain = R[0] / (R[0, 0] + 1)
            a, R = a + gain * (y[t] - a[0]), R - np.outer(gain, R[0])
        a, R = G @ a, G @ R @ G.T + np.diag(STEPS**2)


def test_nothing_after_an_origin_reaches_its_particles():
    one, other = run([0.3, 1.1, 2.0], [2, 3]), run([0.3, 1.1, np.nan], [2, 3])
    assert (one[0] == other[0]).all()
    assert (one[1] != other[1]).any()


def test_resampling_is_unbiased_and_within_one_copy(rng):
    weights = np.array([0.0, 0.37, 0.02, 0.0, 0.61, 0.0])
    cloud = np.tile(np.arange(6.0)[:, None], (4000, 1, 1))
    out = np.empty_like(cloud)
    with np.errstate(divide="ignore"):
        resample(cloud, np.tile(np.log(weights) - 5000, (4000, 1)), out, rng)
    copies = (out == np.arange(6)).sum(axis=1)
    assert_mean(copies, 6 * weights)
    assert np.abs(copies - 6 * weights).max() < 1


def test_an_impossible_value_leaves_the_particles_as_they_were(rng):
    cloud, out = rng.normal(size=(2, 8, 3)), np.empty((2, 8, 3))
    resample(cloud, np.array([[-np.inf] * 8, [np.nan] * 8]), out, rng)
    assert (out == cloud).all()
