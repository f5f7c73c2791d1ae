"""A VAR with Student errors or a common stochastic volatility."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import InputError
from tests.support import Z, assert_mean, flat, table

A, COV = np.array([[0.5, 0.2], [-0.1, 0.7]]), np.array([[1.0, 0.3], [0.3, 0.5]])
FIXED = {"coefs": [A], "cov": COV, "volatility_phi": 0.9, "volatility_sigma": 0.5}
GRID = np.linspace(-8, 12, 401)
STEP = stats.norm.pdf(GRID[:, None], 0.9 * GRID, 0.5) * 0.05


def series(rng):
    y = pd.DataFrame(rng.normal(size=(16, 2)), columns=["a", "b"])
    y.iloc[10] *= 8
    return y


def on_a_grid(y, nu):
    """Filter h by quadrature. Gives each row's log density, and the last mass."""
    mass, terms = stats.norm.pdf(GRID, 0, 0.5 / np.sqrt(0.19)) * 0.05, []
    law = stats.multivariate_t(shape=COV, df=nu) if nu else stats.multivariate_normal(cov=COV)
    for error in y.to_numpy()[1:] - y.to_numpy()[:-1] @ A.T:
        mass = (STEP @ mass) * law.pdf(np.outer(np.exp(-GRID / 2), error)) * np.exp(-GRID)
        terms.append(np.log(mass.sum()))
        mass /= mass.sum()
    return np.array(terms), mass


def characteristic_function(t, steps, mass, nu):
    """Give that of a forecast's error, by quadrature over h. A Student's is for nu = 5."""
    for lag in reversed(range(steps)):
        row = t @ np.linalg.matrix_power(A, lag)
        s = np.sqrt(row @ COV @ row * np.exp(GRID) * (nu or 1))
        mass = (STEP @ mass) * (np.exp(-s) * (1 + s + s**2 / 3) if nu else np.exp(-(s**2) / 2))
    return mass.sum()


@pytest.mark.parametrize("nu", [None, 5])
def test_densities_volatility_and_forecasts_are_those_of_quadrature(nu, rng):
    priors, y = FIXED | ({"nu": nu} if nu else {}), series(rng)
    errors = "student" if nu else "normal"
    model = bt.BVAR(1, constant=False, errors=errors, volatility="stochastic", priors=priors)
    (terms, mass), fit = on_a_grid(y, nu), model.fit(y, seed=1, thin=5)
    assert_mean(flat(fit.idata.latent["log_scales"])[:, -1, -1], mass @ GRID)
    found = BoundModel.of(model, y).log_likelihood(fit._draws(), rng)
    np.testing.assert_allclose(special.logsumexp(found, axis=1) - np.log(4000), terms, atol=0.01)
    # Squares of these paths are too heavy-tailed for a z-test. Their cosines are bounded.
    paths = flat(fit.forecast(24, paths=20_000).draws)[::5]
    for k in range(1, 25):
        gaps = paths[:, k - 1] - np.linalg.matrix_power(A, k) @ y.to_numpy()[-1]
        assert_mean(gaps, 0)
        for t in np.diag(COV.diagonal() ** -0.5):
            assert_mean(np.cos(gaps @ t), characteristic_function(t, k, mass, nu))


@pytest.mark.filterwarnings("ignore:.*reverse split")
def test_student_errors_take_an_outlier_as_one(figures):
    y = np.log(table())
    spoilt = y + 0.6 * (y.index >= y.index[-8])[:, None] * 0.7 ** np.arange(-112, 8)[:, None].clip(
        0
    )
    clean, robust = (bt.BVAR(1, errors="student").fit(x, seed=1) for x in (y, spoilt))
    assert robust.outlier_weights()["mean"].idxmin() == ("shocks", y.index[-8])
    sd = [np.sqrt(x.summary().loc["cov[rate, rate]", "mean"]) for x in (clean, robust)]
    assert sd[1] < sd[0] * (1 + Z / np.sqrt(2 * len(y)))
    robust.plot_outlier_weights()
    with pytest.raises(InputError, match="constant"):
        robust.volatility()
    for attempt in (robust.log_evidence, lambda: robust.forecast(2, given={"gdp": 7.0})):
        with pytest.raises(InputError, match="nearest"):
            attempt()
    with pytest.raises(InputError, match=r"1990-04-01.*nearest"):
        robust.model.fit(y.assign(cpi=y.cpi.drop(y.index[1])))
