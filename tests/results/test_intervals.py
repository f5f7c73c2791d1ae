"""The probability of the interval behind a rounded outcome, against scipy."""

import numpy as np
import pytest
from scipy import stats

from bayests.kernels import intervals
from bayests.results.intervals import log_mean_density, log_mean_joint_density, randomised_scores
from bayests.results.laws import StudentLaw
from bayests.results.prediction import Prediction
from tests.support import assert_gradient, assert_mean

SCALES = np.array([0.8, 2.0])
LAW = StudentLaw(np.zeros((1, 2)), SCALES, 5.0)
TARGETS = np.array([0.0, -0.4, 30.0, 1.0, 2.0, np.nan])
BOUNDS = np.array([[-0.5, 0.4], [-0.3, 0.7], [-0.5, 0.5], [0, 0], [-1e-9, 1e-9], [-1, 1]])


class WithoutCdf(StudentLaw):
    def normal_score(self, y):
        return np.nan * super().normal_score(y)


@pytest.mark.parametrize(
    ("law", "horizon", "error"), [(LAW, 1, 1e-9), (LAW, 2, 1e-5), (WithoutCdf(*LAW), 1, 1e-5)]
)
def test_the_mean_density_is_the_probability_over_the_width(law, horizon, error):
    prediction = Prediction(None, law, lambda h, targets: law.log_density(targets[:, None]))
    lower, upper = (TARGETS[:3, None] + BOUNDS[:3]).T[..., None]
    student = stats.t(5, 0, SCALES)
    wide = np.log((student.sf(lower) - student.sf(upper)) / (upper - lower))
    expected = np.vstack([wide, student.logpdf(TARGETS[3:, None])])
    found = log_mean_density(prediction, horizon, TARGETS, BOUNDS)
    np.testing.assert_allclose(found, expected, atol=error)


@pytest.mark.parametrize(("n", "error"), [(2, 1e-5), (3, 1e-3), (7, 1e-2)])
def test_the_mean_density_over_a_box(n, error, rng):
    """Given their common factor the series are independent, which leaves one integral."""
    law = stats.multivariate_normal(np.zeros(n), 0.5 + 0.5 * np.eye(n))
    targets, (factor, weights) = law.rvs(4, rng), np.polynomial.hermite_e.hermegauss(80)
    each = stats.norm(np.sqrt(0.5) * factor[:, None, None], np.sqrt(0.5))
    masses = (each.cdf(targets + 0.5) - each.cdf(targets - 0.5)).prod(axis=-1)
    bounds = np.broadcast_to([-0.5, 0.5], (4, n, 2))
    found = log_mean_joint_density(lambda h, x: law.logpdf(x)[:, None], 1, targets, bounds)
    np.testing.assert_allclose(found[:, 0], np.log(weights @ masses / weights.sum()), atol=error)


def test_the_scores_of_rounded_values_are_standard_normal(rng):
    y = np.rint(0.8 * rng.standard_t(5, 20_000))
    scores = randomised_scores(LAW, y, np.broadcast_to([-0.5, 0.5], (y.size, 2)), rng)[:, :1]
    levels = np.array([0.02, 0.3, 0.45, 0.6, 0.9])
    assert_mean(scores < stats.norm.ppf(levels), levels)


ENDS = np.array([[-0.4, 0.6], [1, 1.001], [-9, 3], [-3.5, -3], [0.1, 6], [25, 26], [-41, -40.9]])


def test_the_normal_kernel_and_its_gradient(rng):
    lower, upper = ENDS.T.copy()
    middle = ENDS.mean(axis=1)
    log_mass = stats.norm.logpdf(middle) - stats.truncnorm.logpdf(middle, lower, upper)
    found = intervals.log_terms(lower, upper)
    np.testing.assert_allclose(found, log_mass - np.log(upper - lower), rtol=1e-10)
    weights = rng.normal(size=len(ENDS))
    slopes = np.array(intervals.pullback(lower, upper, weights))
    assert_gradient(lambda x: weights @ intervals.log_terms(*x.copy()), ENDS.T, slopes, step=1e-5)


@pytest.mark.parametrize("ends", ENDS, ids=str)
def test_draws_within_an_interval_are_truncated_normal(ends, rng):
    draws = np.array([intervals.draw_between(*ends, rng) for _ in range(2000)])
    levels = np.array([0.05, 0.5, 0.9])
    assert_mean(draws[:, None] < stats.truncnorm.ppf(levels, *ends), levels)
