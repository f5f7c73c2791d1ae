"""What holds for every model that takes rounded prices as intervals, and stale ones as gaps."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.core.bound import BoundModel
from bayests.priors import LKJ, Beta, Dirichlet, Gamma, LogNormal, Normal, Uniform
from bayests.results.fit import fit_of
from tests.contract import proofs
from tests.models.sv.density import density
from tests.support import Z, assert_mean, assert_posterior, prices

PRICES = {"transform": "log-return"}
MEAN = {"intercept": Normal(0, 0.003)}
GARCH = {"omega": Gamma(4, 1.5e5), "alpha": Beta(3, 12), "beta": Beta(6, 4)} | MEAN
TAILS = {"nu": Gamma(8, 1)}
SV = {"mu": Normal(-9.2, 0.5), "phi": Beta(12, 2, lower=-1), "sigma": Gamma(4, 10)} | MEAN
SKEWED = {"gamma": Normal(0.05, 0.1), "skew": Uniform(-0.5, 0.3), "ar": Normal(0.2, 0.2)}
DCC = {"correlation": LKJ(3), "dcc_alpha": Beta(2, 20), "dcc_beta": Beta(6, 3)}
REGIMES = {
    "mean": Normal(0, 0.003),
    "sigma": LogNormal(-4.5, 0.5),
    "transition": Dirichlet([[3, 3], [3, 3]]),
}
MODELS = {
    "garch": bt.GARCH(errors="student", priors=GARCH | TAILS, **PRICES),
    "gjr": bt.GARCH(
        1, 1, "gjr", "skewed-student", mean="ar", priors=GARCH | TAILS | SKEWED, **PRICES
    ),
    "walk": bt.RandomWalk(
        True, transform="log", priors={"sigma": Gamma(8, 800), "drift": MEAN["intercept"]}
    ),
    "switching": bt.MarkovSwitching(switching=("variance", "mean"), priors=REGIMES, **PRICES),
    "switching_ar": bt.MarkovSwitching(
        2, 1, switching="variance", priors=REGIMES | {"ar": Normal(0.2, 0.2)}, **PRICES
    ),
    "sv": bt.StochasticVolatility(priors=SV, **PRICES),
    "sv_both": bt.StochasticVolatility(
        "student", True, priors=SV | TAILS | {"rho": Uniform(-0.9, 0.2)}, **PRICES
    ),
    "dcc": bt.MultivariateGARCH(errors="student", priors=GARCH | TAILS | DCC, **PRICES),
}


def some(*names, slow=()):
    marked = [pytest.param(MODELS[k], id=k, marks=[pytest.mark.slow] * (k in slow)) for k in names]
    return pytest.mark.parametrize("model", marked)


def penny(n=70, seed=0, level=0.8):
    y = prices(n, seed, 0, 0.01)
    return (level * y / y.iloc[0]).round(2)


def awkward(model, n=70):
    """Give prices in cents with gaps. For a model that takes no NaN, the repeats are the gaps."""
    y = penny(n)
    if not model.traits.takes_missing:
        y = penny(n, level=2.5)
        return dataclasses.replace(model, stale="always", tick=0.01), y
    y.iloc[[0, 20, 21, 40]] = np.nan
    if model.traits.multivariate:
        y = pd.DataFrame({"a": y, "b": penny(n, 1, 1.5), "c": prices(n, 2, 0, 0.01)})
        y.iloc[40], y.iloc[50, 1] = np.nan, np.nan
    return model, y


def values_of(bound, rng):
    draws = bound.parameters().draw(1, rng)
    return draws, proofs.vector(draws, 0)


@some(*MODELS, slow=("switching_ar", "dcc"))
def test_the_graph_equals_the_kernels(model, rng):
    own = density if isinstance(model, bt.StochasticVolatility) else None
    proofs.prove_point(BoundModel.of(*awkward(model)), rng, own)


@pytest.mark.slow
@some("gjr", "walk", "switching", "dcc")
def test_the_compiled_graph_has_their_gradient(model, rng):
    model, y = awkward(model)
    proofs.prove_graph(
        proofs.graph_function(model.to_pymc(y)), *proofs.compiled_density(model, y), rng
    )


@some("garch", "gjr", "walk", "switching", "switching_ar")
def test_the_forecasts_of_the_intervals_multiply_to_the_likelihood(model, rng):
    bound = BoundModel.of(*awkward(model))
    (draws, values), likelihood = values_of(bound, rng), bound.model._likelihood(bound.data)
    expected = likelihood.log_likelihood(values, likelihood.data)
    assert bound.log_likelihood(draws, rng).sum() == pytest.approx(expected, abs=1e-5)


def test_a_constant_volatility_has_the_likelihood_of_the_definition():
    y = penny().to_numpy().copy()
    y[[20, 21]] = np.nan
    seen = np.flatnonzero(~np.isnan(y))
    steps, last, now = np.diff(seen), y[seen[:-1]], y[seen[1:]]
    law = stats.norm(np.log(last) + 0.002 * steps, 0.012 * np.sqrt(steps))
    lower, upper = np.log(now - 0.005), np.log(now + 0.005)
    expected = np.log((law.cdf(upper) - law.cdf(lower)) / (upper - lower)).sum()
    flat = {"omega": 0.012**2, "alpha": 0, "beta": 0, "intercept": 0.002}
    alike = {"mean": 0.002, "sigma": [0.012, 0.012 + 1e-12], "transition": np.full((2, 2), 0.5)}
    for model in (
        bt.GARCH(priors=flat, **PRICES),
        bt.RandomWalk(True, transform="log", priors={"sigma": 0.012, "drift": 0.002}),
        bt.MarkovSwitching(switching="variance", priors=alike, **PRICES),
    ):
        bound = BoundModel.of(model, y)
        likelihood, values = model._likelihood(bound.data), bound.parameters().layout().guess
        assert likelihood.log_likelihood(values, likelihood.data) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Regime 0 or 1 is empty")  # These returns have one regime.
@some("walk", "switching", "switching_ar", slow=("switching_ar",))
def test_gibbs_on_the_unrounded_values_keeps_the_posterior(model, rng):
    """Sweeps from the draws of Metropolis-Hastings, which integrates them out, change no law."""
    model, y = awkward(model, 45)
    fit = model.fit(y, sampler="metropolis", draws=500, thin=10, seed=1)
    likelihood, layout = model._likelihood(fit._data), model._parameters(fit._data).layout()
    draws = fit._draws()
    before = np.array([proofs.vector(draws, i) for i in range(2000)])
    after = before.copy()
    for values in after:
        for _ in range(10):
            likelihood.sweep(values, layout.space.priors, likelihood.data, rng)
    assert (before != after).mean() > 0.9
    proofs.assert_same_law(before, after)


@some("gjr", "switching_ar", "sv_both", "dcc", slow=("switching_ar", "dcc"))
@pytest.mark.parametrize("horizon", [1, 3])
def test_from_a_stale_price_the_density_is_that_of_the_paths(model, horizon, rng):
    model = dataclasses.replace(model, stale="always")
    y = pd.DataFrame({k: prices(40, k, 0.004, 0.01) for k in (1, 2)}).rename(columns=str)
    y.iloc[-2:, 0] = y.iloc[-3, 0]
    bound = BoundModel.of(model, y if model.traits.multivariate else y["1"])
    draws = {k: np.repeat(x, 3000, axis=0) for k, x in values_of(bound, rng)[0].items()}
    prediction = bound.predict(draws, np.array([39]), horizon, rng)[0]
    ends = prediction.paths[0].sum(axis=0).reshape(3000, -1)[:, 0]
    lower, upper = np.quantile(ends, [0.3, 0.9])
    mass = 0.0
    for x, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
        target = lower + (upper - lower) * (x + 1) / 2
        if model.traits.multivariate:
            log_density = prediction.joint(horizon, np.array([[target, np.nan]]))
        else:
            log_density = prediction.log_density(horizon, np.array([target]))
        mass += weight * (upper - lower) / 2 * np.exp(log_density[0])
    assert_mean(mass - ((lower < ends) & (ends < upper)), 0)


@pytest.mark.parametrize("cause", ["rounded", "stale", "missing"])
def test_days_without_a_move_do_not_inflate_the_variance(cause, rng):
    y, expected = prices(1500, 3, 0, 0.01), 1e-4
    if cause == "rounded":  # The last price is rounded too, which adds a twelfth of a squared tick.
        y = (y / y.median()).round(2)
        expected += np.mean((0.01 / y) ** 2) / 12
    else:
        y = y.mask(rng.random(1500) < 0.3)
        y = y.ffill() if cause == "stale" else y
    flat = bt.GARCH(mean="zero", priors={"alpha": 0, "beta": 0}, **PRICES)
    found = flat.fit(y, draws=500, seed=1).summary().loc["omega"]
    assert abs(found["mean"] - expected) < Z * found.sd < 0.25 * expected


@pytest.mark.filterwarnings("ignore:Regime 0 or 1 is empty")
@some("garch", "sv", "switching", slow=("sv", "switching"))
def test_a_stale_price_is_a_missing_one(model, rng):
    y = prices(200, 4, 0, 0.01).mask((rng.random(200) < 0.1) & (np.arange(200) > 0))
    stale, missing = model.fit(y.ffill(), seed=1), model.fit(y, seed=2)
    assert_posterior(stale, missing)
    assert f"Exact zeros, {y.isna().sum()} of 199" in " ".join(stale.notes)
    assert "approximation, a return over a gap" in " ".join(missing.notes)
    assert stale.residuals().table.residual.isna().equals(y.isna()[1:])


def test_a_crash_within_a_gap_raises_the_volatility():
    y, model = prices(100, sd=0.01), bt.EWMA(**PRICES)
    y.iloc[-3:-1], y.iloc[-1] = np.nan, 0.85 * y.iloc[-4]
    fit = model.fit(y, draws=5, seed=1)
    before = fit.volatility()["median"].iloc[-3:]
    np.testing.assert_allclose(before, before.iloc[0])
    after = 0.94 * before.iloc[0] ** 2 + 0.06 * np.log(0.85) ** 2 / 3
    assert fit.forecast_volatility(1)["median"].item() ** 2 == pytest.approx(after)


def test_the_notes_say_what_was_found_and_what_was_given():
    y = penny()
    zeros = int((y.diff() == 0).sum())
    for tick, how in [(None, "0.01, found from the data"), (0.02, "0.02, as given")]:
        notes = bt.EWMA(tick=tick, **PRICES).fit(y, draws=5, seed=1).notes
        assert how in notes[0]
        assert f"69 of 69 values as intervals one tick wide, including the {zeros} " in notes[0]
    assert bt.EWMA(**PRICES).fit(prices().round(6), draws=5, seed=1).notes == []


def test_the_notes_say_how_far_rounding_lowers_an_autoregression():
    y, model = penny(4000, level=1.0), bt.EWMA(mean="ar", **PRICES)
    unrounded = np.log(prices(4000, 0, 0, 0.01)).diff().autocorr()
    note = next(x for x in model._notes(BoundModel.of(model, y).data) if "autocorrelation" in x)
    said = float(note.split("about ")[1][:4])
    assert abs(unrounded - np.log(y).diff().autocorr() - said) < Z * np.sqrt(2 * said / 4000)


def test_series_that_start_apart_are_replicated(rng):
    bound = BoundModel.of(*awkward(MODELS["dcc"]))
    assert np.isfinite(bound.replicate(values_of(bound, rng)[0], len(bound.data.y), rng)).all()


@pytest.mark.parametrize(("y", "advised"), [(penny(), True), (prices(), False)])
def test_a_fit_stored_before_there_were_ticks_advises_a_refit(y, advised):
    tree = bt.EWMA(**PRICES).fit(y, draws=5, seed=1).idata
    assert "Refit" not in " ".join(fit_of(tree).notes)
    about = json.loads(tree.attrs["bayests"])
    del about["model"]["tick"], about["model"]["stale"]
    tree.attrs["bayests"] = json.dumps(about)
    assert ("Refit" in " ".join(fit_of(tree).notes)) == advised


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Regime 0 or 1 is empty")
@some("garch", "sv", "switching", "walk")
def test_an_update_through_intervals_and_gaps_is_a_refit(model):
    model, y = awkward(model)
    assert_posterior(model.fit(y[:38], seed=1).update(y[38:44]), model.fit(y[:44], seed=2))


@pytest.mark.slow
@some("garch", "gjr", "walk", "switching", "sv", "sv_both", "dcc")
def test_calibration_on_prices_that_are_simulated_and_then_rounded(model):
    """The simulated volatility follows the unrounded returns, so this tries the approximations."""
    if getattr(model, "mean", None) == "ar":  # Its coefficient is that of the rounded prices.
        priors = {name: prior for name, prior in model.priors.items() if name != "ar"}
        model = dataclasses.replace(model, mean="constant", priors=priors)
    model, y = awkward(model, 60)
    result = bt.calibrate(model, y, replications=300, seed=1, cores=1)
    print(f"{result.ranks.shape}, {result.set_aside} aside, p {result.table.p_adjusted.min():.3g}")
    assert result.table.p_adjusted.min() > 0.01 / 7, result
