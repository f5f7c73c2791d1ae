"""The recursions and the shocks' laws, against plain loops, the arch package and quadrature."""

import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import integrate, stats

from bayests.models.garch.kernels.intervals import over_interval
from bayests.models.garch.kernels.likelihood import Returns, log_likelihood, log_terms, pullback
from bayests.models.garch.kernels.recursion import Recursion, cells_of
from bayests.models.garch.kernels.shock_draws import draw_shocks, sizes
from bayests.models.garch.kernels.shocks import shock_of
from bayests.models.garch.laws import SkewedStudentLaw
from tests.support import assert_gradient, assert_mean

LAWS = {"normal": (np.inf, 0.0), "student": (5.5, 0.0), "skewed": (4.5, -0.35)}
NO_CELLS = np.empty((0, 3))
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


def news_by_hand(z, d):
    return np.array([abs(z) ** d, abs(z) ** d * (z < 0)] if d else [abs(z) - np.sqrt(2 / np.pi), z])


def interval_by_hand(lower, upper, law, d):
    """Give the log mean density of a shock in an interval, and its mean news there."""
    a, b = shock_of(*law)[2:4]
    inner = np.outer([-1, 1], np.geomspace(1e-2, 1e4, 40)).ravel()
    ends = np.unique(np.clip([lower, 0, -a / b, *inner, upper], lower, upper))
    nodes, weights = np.polynomial.legendre.leggauss(40)
    z = (ends[:-1, None] + np.diff(ends)[:, None] * (nodes + 1) / 2).ravel()
    logs = shock_log_density(z, *law)
    mass = np.exp(logs - logs.max()) * (np.diff(ends)[:, None] * weights / 2).ravel()
    return logs.max() + np.log(mass.sum() / (upper - lower)), news_by_hand(z, d) @ mass / mass.sum()


def terms_by_hand(system, form, errors, drive, cells):
    (omega, nu, skew, initial), (d, p, q, pinned) = system[:4], form
    alpha, gamma, beta = np.split(system[4:], [p, 2 * p])
    start, ends = initial**d if d else np.log(initial**2), {int(t): x for t, *x in cells}
    news, states = [(start, start / 2) if d else (0, 0)] * p, [start] * q
    sigmas, inexact = [], {}
    for t, e in enumerate(errors):
        s = omega + sum(a * x + g * y for a, g, (x, y) in zip(alpha, gamma, news, strict=True))
        s = start if pinned and t == 0 else s + drive[t] + beta @ states
        sigmas.append(sigma := s ** (1 / d) if d else np.exp(s / 2))
        new = news_by_hand(e / sigma, d)
        if t in ends and np.isinf(ends[t]).all():
            inexact[t], new = 0.0, interval_by_hand(-1e4, 1e4, (nu, 0.0), d)[1]
        elif t in ends:
            term, new = interval_by_hand(*(e + np.array(ends[t])) / sigma, (nu, skew), d)
            inexact[t] = term - np.log(sigma)
        news, states = [new * sigma**d, *news][:p], [s, *states][:q]
    terms = shock_log_density(errors / np.array(sigmas), nu, skew) - np.log(sigmas)
    terms[list(inexact)] = list(inexact.values())
    return terms


def some_cells(n, rng):
    """Round or drop some values: at both ends, in a run, and where two stretches meet."""
    spans, bounds = np.ones(n), np.zeros((n, 2))
    places = np.array([0, 1, 5, 6, 7, 9, *range(4093, 4103), n - 1])
    for t in places[places < n]:
        bounds[t] = rng.uniform(0.05, 1.5, 2) * [-1, 1]
        spans[t] = t % 4 != 1
    return cells_of(spans, bounds)


@every_form
@every_law
@pytest.mark.parametrize("n", [2, 303, 4200])  # The longest is scored in stretches.
@pytest.mark.parametrize("exact", [True, False])
def test_the_likelihood_is_that_of_a_plain_loop(form, law, n, exact, rng):
    system, y, design = system_of(form, law, rng), rng.normal(size=n), rng.normal(size=(2, n))
    drivers, cells = rng.random((int(not exact), n)), NO_CELLS if exact else some_cells(n, rng)
    coefficients = np.array([0.1, -0.2, 0.3])[: 2 + len(drivers)]
    e, drive = y - coefficients[:2] @ design, coefficients[2:] @ drivers
    expected, error = terms_by_hand(system, form, e, drive, cells), 1e-11 if exact else 1e-6
    found = log_terms(system, e, drive, cells, np.array(form, float))
    np.testing.assert_allclose(found, expected, atol=error)

    points, slots = ~np.isin(np.arange(n), cells[:, 0]), np.arange(system.size)
    data = Returns(y, design, drivers, points, cells, 1.5, form, np.zeros(system.size), slots)
    total = log_likelihood(np.append(system, coefficients), data)
    assert total == pytest.approx(1.5 + found.sum(), rel=1e-11)


@pytest.mark.parametrize("law", [*LAWS.values(), (2.05, 0.0), (300.0, 0.8)], ids=str)
@pytest.mark.parametrize("power", [2, 1, 0])
def test_an_interval_of_any_width_has_its_probability_and_its_news(law, power):
    for centre in (0.0, 0.3, -2.0, 9.0):
        for half in (1e-7, 0.01, 0.6, 4.0, 300.0):
            term, news = interval_by_hand(centre - half, centre + half, law, power)
            found = over_interval(centre - half, centre + half, shock_of(*law), power)
            np.testing.assert_allclose(found, [term, *news], rtol=1e-6, atol=1e-6)


def test_the_likelihood_survives_variances_whose_product_overflows(rng):
    form, y = Recursion(2, 1, 1, False), rng.normal(size=400) * np.repeat([1e-6, 1e6], 200)
    system = np.array([1e-13, 5.0, 0.0, 1.0, 0.3, 0.0, 0.5])
    none = np.empty((0, 400))
    data = Returns(y, none, none, np.ones(400, bool), NO_CELLS, 0.0, form, system, np.arange(1))
    expected = log_terms(system, y, np.empty(0), NO_CELLS, np.array(form, float)).sum()
    assert log_likelihood(system[:1].copy(), data) == pytest.approx(expected, rel=1e-11)


@every_form
@every_law
@pytest.mark.parametrize("exact", [True, False])
def test_the_gradient_is_that_of_finite_differences(form, law, exact, rng):
    system, numbers = system_of(form, law, rng), np.array(form, float)
    (e, weights), drive = rng.normal(size=(2, 12)), rng.random(12) / 5
    cells, free = NO_CELLS if exact else some_cells(12, rng), np.isfinite(system)
    d_system, d_e, d_drive = pullback(system, e, drive, cells, numbers, weights)

    def total(x):
        changed = system.copy()
        changed[free] = x[24:]
        return weights @ log_terms(changed, x[:12].copy(), x[12:24].copy(), cells, numbers)

    at, slopes = np.hstack([e, drive, system[free]]), np.hstack([d_e, d_drive, d_system[free]])
    if exact:
        assert_gradient(total, at, slopes)
    else:  # The slopes of the integrals are integrals too, with errors of their own.
        np.testing.assert_allclose(slopes, central_differences(total, at), rtol=1e-5, atol=1e-5)


def central_differences(f, x, step=1e-6):
    return [(f(x + shift) - f(x - shift)) / (2 * step) for shift in step * np.eye(x.size)]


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
