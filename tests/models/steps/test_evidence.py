"""Derived models give their evidence, and take new rows."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayests as bt
from tests.models.steps.definitions import QUICK, dated, hidden_ar, returns, student_garch
from tests.models.steps.test_forms import kalman
from tests.models.steps.test_model import student, variances
from tests.support import Z, assert_posterior, flat

pytestmark = pytest.mark.slow


def exact_moments(values, logs):
    weights = special.softmax(logs)
    means = {name: weights @ x for name, x in values.items()}
    return {k: (m, np.sqrt(weights @ (values[k] - m) ** 2)) for k, m in means.items()}


def midpoints(*sizes):
    return (x.ravel() for x in np.meshgrid(*((np.arange(n) + 0.5) / n for n in sizes)))


def test_a_garch_with_dependent_priors_by_quadrature():
    y, fixed = returns(130).to_numpy(), {"omega": 0.05, "nu": 6.0}
    u, share = midpoints(200, 60)
    alpha = stats.beta(2, 10).ppf(u)
    grid = {"alpha": alpha, "beta": share * (1 - alpha)}
    v = variances(y, np.full(u.size, y[:60].var()), **grid, **fixed)[:-1]
    logs = student(v, 6).logpdf(y[:, None]).cumsum(axis=0)
    exact = special.logsumexp(logs, axis=1) - np.log(u.size)

    fit = student_garch(priors=fixed).fit(y[:60], **QUICK | {"draws": 1000})
    for stop in range(65, 131, 5):
        fit = fit.update(y[stop - 5 : stop])
    assert "refitted" not in {*fit.updates["method"]}
    assert_posterior(fit, exact_moments(grid, logs[-1]))
    for given, expected in [(None, exact[-1]), (20, exact[-1] - exact[19])]:
        found = fit.log_evidence(given=given)
        assert abs(found.value - expected) < Z * found.se < 0.2


def test_a_potential_is_normalised_and_a_deterministic_costs_nothing(rng):
    @bt.from_pymc
    def positive(y):
        mean = pm.Normal("mean")
        pm.Potential("cut", pm.math.switch(mean > 0, 0, -np.inf))
        pm.Deterministic("twice", 2 * mean)
        return bt.Steps(law=lambda: pm.Normal.dist(mean, 1))

    y, (u,) = rng.normal(0.5, 1, 60), midpoints(4000)
    logs = stats.norm.logpdf(y[:, None], stats.halfnorm.ppf(u)).sum(axis=0)
    found = positive().fit(y, seed=1).log_evidence()
    assert abs(found.value - special.logsumexp(logs) + np.log(4000)) < Z * found.se < 0.1
    assert found.prior_sensitivity < np.log(2)


def test_a_hidden_state_against_the_kalman_filter(rng, tmp_path):
    y = dated(rng.normal(size=30).cumsum() * 0.3 + rng.normal(size=30))
    y.iloc[[10, 27]] = np.nan
    u, v = midpoints(60, 200)
    grid = {"phi": 0.9 * u, "step": stats.gamma(0.7**2 / 0.04, scale=0.04 / 0.7).ppf(v)}
    terms, m, R = kalman(y, **grid)
    logs = np.nancumsum(terms, axis=0)

    fit = hidden_ar().fit(y[:26], seed=1, progress=False)
    fit.update(y[:28]).save(tmp_path / "fit.nc")
    fit = bt.load(tmp_path / "fit.nc").update(y[:29]).update(y)
    assert "reweighted" in {*fit.updates["method"]}
    expected = exact_moments(grid | {"last_state[h]": m}, logs[-1])
    mean, sd = expected["last_state[h]"]
    expected["last_state[h]"] = mean, np.sqrt(sd**2 + special.softmax(logs[-1]) @ R)
    assert_posterior(fit, expected)

    drawn = {k: flat(x) for k, x in fit.to_arviz(draws=5).posterior.items()}
    h, noise = np.hstack([drawn["h"], drawn["last_state"]]), drawn["step_innovation_0"]
    following = drawn["phi"][:, None] * h[:, :-1] + drawn["step"][:, None] * noise
    np.testing.assert_allclose(h[:, 1:], following)

    exact = special.logsumexp(logs, axis=1) - np.log(u.size)
    for given, value in [(None, exact[-1]), (8, exact[-1] - exact[7])]:
        found = fit.log_evidence(given=given)
        assert abs(found.value - value) < Z * found.se < 0.2
