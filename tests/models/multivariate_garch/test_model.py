import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.errors import DataError, DataWarning, InputError
from bayests.kernels import hamiltonian
from bayests.models.multivariate_garch.kernels import likelihood as dcc
from bayests.priors import LKJ, Beta, Gamma, InverseGamma, LogNormal, OnVariance, Student
from bayests.samplers.hamiltonian import bound_gradient
from tests.support import Z, assert_gradient, assert_mean, assert_moments, flat, shared

TRUTH = {
    "omega": np.array([0.1, 0.05, 0.2]),
    "alpha": np.array([0.1, 0.15, 0.05]),
    "beta": np.array([0.8, 0.8, 0.7]),
    "intercept": np.array([0.05, -0.1, 0.0]),
    "correlation": np.array([0.5, -0.2, 0.3]),
    "dcc_alpha": 0.08,
    "dcc_beta": 0.85,
}
R = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def by_hand(length, initial, value_at):
    """Run the recursions in a plain loop. ``value_at(t, H)`` gives each row."""
    omega, alpha, beta, mean, _, a, b = TRUTH.values()
    s, Q, rows, covariances = omega + (alpha + beta) * initial**2, R, [], []
    for t in range(length + 1):
        scale = np.sqrt(s / np.diag(Q))
        covariances.append(Q * np.outer(scale, scale))
        if t < length:
            rows.append(value_at(t, covariances[-1]))
            z = (rows[-1] - mean) / np.sqrt(s)
            seen = ~np.isnan(z)
            gain = R[:, seen] @ np.linalg.inv(R[seen][:, seen])
            expected = gain @ z[seen]
            Q = (1 - a - b) * R + a * (np.outer(expected, expected) + R - gain @ R[seen]) + b * Q
            s = omega + alpha * np.where(seen, z**2, 1) * s + beta * s
    return pd.DataFrame(rows, columns=list("abc")), np.array(covariances)


def simulate(length, rng):
    return by_hand(length, 1.0, lambda t, H: rng.multivariate_normal(TRUTH["intercept"], H))[0]


def covariances_of(y):
    return by_hand(len(y), y.std(ddof=0).to_numpy(), lambda t, H: y.iloc[t].to_numpy())[1]


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_the_likelihood_is_that_of_a_plain_loop_and_has_its_gradient(nu, rng):
    y = simulate(210, rng)
    y.iloc[4, 1] = y.iloc[100, :2] = y.iloc[150] = y.iloc[-1, 2] = np.nan
    expected = np.zeros(len(y))
    for t, H in enumerate(covariances_of(y)[:-1]):
        if (seen := y.iloc[t].notna().to_numpy()).any():
            e, H = (y.iloc[t].to_numpy() - TRUTH["intercept"])[seen], H[seen][:, seen]
            law = stats.multivariate_t(None, H * (1 - 2 / nu), nu)
            expected[t] = (stats.multivariate_normal(None, H) if nu == np.inf else law).logpdf(e)
    model = bt.MultivariateGARCH()
    panel, system = model._panel(BoundModel.of(model, y).data), np.hstack([*TRUTH.values(), nu])
    terms = dcc.evaluate(system, panel.y, panel.margins, np.ones(len(y)))[0]
    np.testing.assert_allclose(terms, expected, atol=1e-10)
    prove_gradient(system, panel, rng)

    fit = bt.MultivariateGARCH(priors=TRUTH).fit(y, draws=2, seed=1)
    H = covariances_of(y)[:-1]
    truth = H[:, 1, 2] / np.sqrt(H[:, 1, 1] * H[:, 2, 2])
    np.testing.assert_allclose(fit.correlations().loc["b & c", "median"], truth)


def prove_gradient(system, panel, rng):
    weights, n = rng.normal(size=panel.y.shape[1]), len(system) - (system[-1] == np.inf)
    _, by_system, by_y = dcc.evaluate(system, panel.y, panel.margins, weights)

    def total(system, returns):
        return weights @ dcc.evaluate(system, returns, panel.margins, weights)[0]

    assert_gradient(lambda x: total(np.r_[x, system[n:]], panel.y), system[:n], by_system[:n])
    assert_gradient(lambda x: total(system, x), panel.y, by_y, step=1e-5)


@pytest.mark.parametrize("nu", [np.inf, 5.0])
def test_rounded_returns_have_nearly_the_probability_of_their_boxes(nu, rng):
    """The approximation is as good as the manual says."""
    y = simulate(150, rng).round()
    y.iloc[4, 1] = np.nan
    priors = TRUTH | ({} if nu == np.inf else {"nu": nu})
    model = bt.MultivariateGARCH(errors="normal" if nu == np.inf else "student", priors=priors)
    bound, system = BoundModel.of(model, y), np.hstack([*TRUTH.values(), nu])
    panel = model._panel(bound.data)
    boxes = bound.log_likelihood(bound.parameters().draw(1, rng), rng)[:, 0]
    errors = dcc.evaluate(system, panel.y, panel.margins, np.ones(len(y)))[0] - boxes
    assert np.abs(errors).mean() == pytest.approx(0.005 if nu == np.inf else 0.06, rel=0.1)
    prove_gradient(system, model._panel(BoundModel.of(model, y[:20]).data), rng)


@pytest.mark.slow
def test_prices_with_gaps_give_the_parameters_of_the_whole(rng):
    y = np.exp(simulate(2500, rng).cumsum() / 100)
    gapped, model = y.mask(rng.random(y.shape) < 0.1), bt.MultivariateGARCH(transform="log-return")
    gapped.iloc[:400, 2] = np.nan  # which was listed late
    whole, found = (model.fit(x, seed=1).summary() for x in (y, gapped))
    assert (abs(found["mean"] - whole["mean"]) < 2.5 * found.sd).all()


def test_the_chain_s_force_is_the_gradient_of_its_density(rng):
    priors = {
        "omega": [OnVariance(InverseGamma(2, b)) for b in (0.1, 0.2, 0.3)],
        "alpha": Beta(2, 5),
        "beta": LogNormal(-0.5, 1),
        "intercept": Student(4, 0.1, 1),
        "correlation": LKJ(3),
        "dcc_beta": Gamma(3, 3),
    }
    model = bt.MultivariateGARCH(errors="student", priors=priors)
    data = BoundModel.of(model, simulate(30, rng)).data
    layout = model._parameters(data).layout()
    gradient, z = bound_gradient(model._likelihood(data), layout), layout.start(rng)

    def density(z, force=None):
        force = np.empty(z.size) if force is None else force
        return hamiltonian.log_posterior(
            gradient, layout.space, layout.shears, z, layout.guess.copy(), force
        )

    density(z, force := np.empty(z.size))
    assert_gradient(density, z, force, step=1e-5)


@pytest.mark.slow
def test_simulated_parameters_and_correlations_are_recovered(rng, figures):
    y = simulate(1200, rng)
    fit = bt.MultivariateGARCH().fit(y, seed=1)
    summary = fit.summary()
    assert (abs(summary["mean"] - np.hstack(list(TRUTH.values()))) < Z * summary.sd).all()
    H, path = covariances_of(y)[:-1], fit.correlations(0.999).loc["a & c"]
    truth = H[:, 0, 2] / np.sqrt(H[:, 0, 0] * H[:, 2, 2])
    assert ((path.lower < truth) & (truth < path.upper)).mean() > 0.95
    assert [ax.get_ylabel() for ax in fit.plot_correlations().axes] == ["a & b", "a & c", "b & c"]
    assert len(fit.plot_volatility().axes) == 3


def test_forecasts_paths_and_a_portfolio_follow_the_recursion(rng):
    y = simulate(80, rng)
    fit, H = bt.MultivariateGARCH(priors=TRUTH).fit(y, seed=1), covariances_of(y)
    np.testing.assert_allclose(fit.volatility().loc["b", "median"], np.sqrt(H[:-1, 1, 1]))
    np.testing.assert_allclose(fit.states(draws=1)["volatility[c]"][0, 0], np.sqrt(H[:-1, 2, 2]))
    np.testing.assert_allclose(fit.forecast_covariance(3)["mean"].loc[80].unstack(), H[-1])

    variances = [np.diag(H[-1])]
    for _ in range(23):
        variances.append(TRUTH["omega"] + (TRUTH["alpha"] + TRUTH["beta"]) * variances[-1])
    forecast = fit.forecast(24)
    assert_moments(flat(forecast.draws), TRUTH["intercept"], np.array(variances))
    first = flat(forecast.draws)[:400, 0]  # Each first step sets the covariance of the second.
    rows = np.concatenate([np.broadcast_to(y, (400, 80, 3)), first[:, None]], axis=1)
    initial, second = y.std(ddof=0).to_numpy(), flat(forecast.draws)[:400, 1] - TRUTH["intercept"]
    following = np.array([by_hand(81, initial, lambda t, _, x=x: x[t])[1][-1] for x in rows])
    white = np.linalg.solve(np.linalg.cholesky(following), second[..., None])
    assert_mean(white @ white.mT, np.eye(3))

    weights = np.array([2.0, 0, -1])
    loss = forecast.portfolio({"a": 2, "c": -1}).value_at_risk(0.95).iloc[0]
    chance = stats.norm.cdf(-loss, weights @ TRUTH["intercept"], np.sqrt(weights @ H[-1] @ weights))
    assert abs(chance - 0.05) < Z * np.sqrt(0.05 * 0.95 / 4000)
    with pytest.raises(InputError, match="Unknown series 'd'"):
        forecast.portfolio({"d": 1})


@pytest.mark.parametrize("decimals", [12, 0])
def test_with_no_correlation_the_likelihood_is_that_of_separate_garch_models(decimals, rng):
    y = simulate(100, rng).round(decimals)
    own = {name: TRUTH[name] for name in ("omega", "alpha", "beta", "intercept")}

    def log_likelihood(model, y):
        data = BoundModel.of(model, y).data
        likelihood = model._likelihood(data)
        return likelihood.log_likelihood(model._parameters(data).layout().guess, likelihood.data)

    each = [bt.GARCH(priors={name: x[j] for name, x in own.items()}) for j in range(3)]
    joint = bt.MultivariateGARCH("constant", priors=own | {"correlation": 0})
    assert log_likelihood(joint, y) == pytest.approx(sum(map(log_likelihood, each, y.T.to_numpy())))


@pytest.mark.slow
@pytest.mark.parametrize("correlation", ["dynamic", "constant"])
@pytest.mark.parametrize("source", ["europe", "brazil"])
def test_defaults_converge_on_real_prices(correlation, source):
    europe = source == "europe"
    prices = (
        bt.datasets.load("eustockmarkets")
        if europe
        else bt.read_frame(shared("local/b3_panel_daily.csv"))
    )
    fit = bt.MultivariateGARCH(correlation, "student", transform="log-return").fit(
        prices.dropna(), seed=1
    )
    assert fit.diagnose().ok


def test_bad_input_is_refused(rng, no_sampling):
    y, model = simulate(60, rng), bt.MultivariateGARCH()
    with pytest.raises(DataError, match="use GARCH"):
        model.fit(y.a)
    with pytest.raises(DataError, match="d is a linear combination of a, b"):
        model.fit(y.assign(d=y.a - 2 * y.b))
    with pytest.warns(DataWarning, match="looks like prices"):
        BoundModel.of(model, y.assign(c=100 + y.c.cumsum()))
    bad = {
        "positive definite": {"correlation": [0.9, 0.9, -0.9]},
        r"alpha \+ beta < 1": {"alpha": [0.1, 0.5, 0.1], "beta": 0.8},
        r"dcc_alpha \+ dcc_beta < 1": {"dcc_alpha": 0.2, "dcc_beta": 0.8},
    }
    for message, priors in bad.items():
        with pytest.raises(InputError, match=message):
            bt.MultivariateGARCH(priors=priors).fit(y)
