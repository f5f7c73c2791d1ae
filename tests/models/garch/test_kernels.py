"""The recursions and the shocks' laws, against plain loops, the arch package and quadrature."""

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

from bayests.models.garch.kernels.likelihood import (
    Recursion,
    Returns,
    log_likelihood,
    log_terms,
    pullback,
)
from bayests.models.garch.kernels.shock_draws import draw_shocks, sizes
from bayests.models.garch.laws import SkewedStudentLaw
from tests.support import assert_gradient, assert_mean

LAWS = {"normal": (np.inf, 0.0), "student": (5.5, 0.0), "skewed": (4.5, -0.35)}
every_form = pytest.mark.parametrize(
    "form",
    [
        Recursion(power, p, q, pinned)
        for power in (2, 1, 0)
        for p, q, pinned in [
            (1, 1, False),
            (1, 1, True),
            (2, 0, False),
            (1, 2, True),
            (3, 2, False),
        ]
    ],
    ids=str,
)
every_law = pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)


def shock_log_density(z, nu, skew):
    if nu == np.inf:
        return stats.norm.logpdf(z)
    z = np.atleast_1d(z)
    return SkewStudent().loglikelihood([nu, skew], z, np.ones(z.size), individual=True)


def system_of(form, law, rng):
    lags = [rng.uniform(0.1, 0.2, form.p), rng.uniform(-0.08, 0.1, form.p)]
    return np.concatenate([[0.2, *law, 1.3], *lags, rng.uniform(0.2, 0.4, form.q)])


def volatility_by_hand(system, form, errors):
    (omega, _, _, initial), (d, p, q, pinned) = system[:4], form
    alpha, gamma, beta = np.split(system[4:], [p, 2 * p])
    start = initial**d if d else np.log(initial**2)
    news, states, sigmas = [(start, start / 2) if d else (0, 0)] * p, [start] * q, []
    for t, e in enumerate(errors):
        s = omega + sum(a * x + g * y for a, g, (x, y) in zip(alpha, gamma, news, strict=True))
        s = start if pinned and t == 0 else s + beta @ states
        sigmas.append(s ** (1 / d) if d else np.exp(s / 2))
        z = e / sigmas[-1]
        new = (abs(e) ** d, abs(e) ** d * (e < 0)) if d else (abs(z) - np.sqrt(2 / np.pi), z)
        news, states = [new, *news][:p], [s, *states][:q]
    return np.array(sigmas)


@every_form
@every_law
@pytest.mark.parametrize("n", [2, 303, 8200])  # The longest is scored in stretches.
def test_the_likelihood_is_that_of_a_plain_loop(form, law, n, rng):
    system, y, design = system_of(form, law, rng), rng.normal(size=n), rng.normal(size=(2, n))
    coefficients, counted = np.array([0.1, -0.2]), rng.random(n) < 0.8
    e = y - coefficients @ design
    sigma = volatility_by_hand(system, form, e)
    expected = shock_log_density(e / sigma, *law) - np.log(sigma)
    np.testing.assert_allclose(log_terms(system, e, np.array(form, float)), expected)

    data = Returns(y, design, counted, form, np.zeros(system.size), np.arange(system.size))
    total = log_likelihood(np.append(system, coefficients), data)
    assert total == pytest.approx(expected[counted].sum(), rel=1e-11)


def test_the_likelihood_survives_variances_whose_product_overflows(rng):
    form, y = Recursion(2, 1, 1, False), rng.normal(size=400) * np.repeat([1e-6, 1e6], 200)
    system = np.array([1e-13, 5.0, 0.0, 1.0, 0.3, 0.0, 0.5])
    data = Returns(y, np.empty((0, 400)), np.ones(400, bool), form, system, np.arange(1))
    expected = log_terms(system, y, np.array(form, float)).sum()
    assert log_likelihood(system[:1].copy(), data) == pytest.approx(expected, rel=1e-11)


@every_form
@every_law
def test_the_gradient_is_that_of_finite_differences(form, law, rng):
    system, numbers = system_of(form, law, rng), np.array(form, float)
    e, weights = rng.normal(size=(2, 12))
    d_system, d_e = pullback(system, e, numbers, weights)
    assert_gradient(lambda x: weights @ log_terms(system, x, numbers), e, d_e)
    free = np.isfinite(system)

    def total(x):
        changed = system.copy()
        changed[free] = x
        return weights @ log_terms(changed, e, numbers)

    assert_gradient(total, system[free], d_system[free])


@pytest.mark.parametrize("law", [*LAWS.values(), (7.0, 0.5)], ids=str)
@pytest.mark.parametrize("power", [1, 2])
def test_the_sizes_of_a_shock_are_its_integrals(law, power):
    def weighted(z):
        return abs(z) ** power * np.exp(shock_log_density(z, *law)).item()

    left, right = (integrate.quad(weighted, *ends)[0] for ends in [(-np.inf, 0), (0, np.inf)])
    found = sizes(np.array([law[0]]), np.array([law[1]]), power)
    np.testing.assert_allclose(np.ravel(found), [left + right, left], rtol=1e-6)


@pytest.mark.parametrize("skew", [-0.4, 0.0, 0.6])
def test_skewed_shocks_and_their_law_follow_one_cdf(skew, rng):
    levels, nu = np.array([0.01, 0.2, 0.5, 0.7, 0.99]), 4.5
    cuts = SkewStudent().ppf(levels, [nu, skew])
    z = draw_shocks(np.array([nu]), np.array([skew]), (100_000, 1), rng)
    assert_mean(z < cuts, levels)
    law, y = SkewedStudentLaw.with_moments(1.0, 3.0, nu, skew), 1 + 3 * cuts
    np.testing.assert_allclose(stats.norm.cdf(law.normal_score(y)), levels)
    np.testing.assert_allclose(law.log_density(y), shock_log_density(cuts, nu, skew) - np.log(3))
    assert law.centre == pytest.approx(y[2])
