"""The particle filter on a model of its own: a trend with two states, against Kalman's filter."""

import numpy as np
import pytest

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


def run(y, origins, favour=0.0):
    rng = np.random.default_rng(1)
    cloud = rng.normal(size=(300, 1000, 2))
    return filter_to(Trend(y), cloud, 0, np.array(origins), 20, rng, favour)


@pytest.mark.parametrize("favour", [0.0, 0.8])
def test_the_particles_have_kalman_s_moments(favour):
    y, a, R = [0.3, 1.1, np.nan, 2.4, 2.0, 3.5], np.zeros(2), np.eye(2)
    for t, cloud in enumerate(run(y, range(7), favour)):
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


@pytest.mark.parametrize("favour", [0.0, 0.8])
def test_resampling_is_unbiased_and_sorted(favour, rng):
    chances, states = np.array([0.0, 0.37, 0.02, 0.0, 0.61, 0.0]), np.array([4.0, 2, 5, 0, 1, 3])
    cloud, weights = np.tile(states[:, None], (4000, 1, 1)), np.ones((4000, 6))
    out, logs = np.empty_like(cloud), np.log(chances, out=np.full(6, -np.inf), where=chances > 0)
    resample(cloud, weights, np.tile(logs - 5000, (4000, 1)), favour, out, rng)
    mass = ((out == states) * weights[..., None]).sum(axis=1)
    assert_mean(mass - chances * mass.sum(axis=1, keepdims=True), 0)
    assert (np.diff(out[..., 0]) >= 0).all()


def test_an_impossible_value_is_ignored(rng):
    cloud, out = rng.normal(size=(2, 8, 3)), np.empty((2, 8, 3))
    resample(cloud, np.ones((2, 8)), np.array([[-np.inf] * 8, [np.nan] * 8]), 0.0, out, rng)
    assert (np.sort(out, axis=1) == np.sort(cloud, axis=1)).all()
