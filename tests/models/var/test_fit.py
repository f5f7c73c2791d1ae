"""The answers of a VAR at fixed parameters, against the companion matrix and a dense Gaussian."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import BayestsWarning, DataError, InputError
from tests.models.var import oracle
from tests.models.var.oracle import COEFS, COV, INTERCEPT, NAMES, fixed_fit, power
from tests.support import Z, assert_mean, assert_moments, flat, table

Y = oracle.simulate(20)
RAGGED = Y.copy()
RAGGED.iloc[[6, 7, 15, -1], 0] = RAGGED.iloc[7, 1] = RAGGED.iloc[-2:, 2] = np.nan
SIGNS = {"up": {"a": 1, "b": 1}, "apart": {"a": "+", "c": "-"}}


@pytest.fixture(scope="module")
def fixed():
    return fixed_fit(Y)


@pytest.fixture(scope="module")
def fitted():
    return bt.BVAR(3, bt.Litterman(0.5, cross=1, own_mean=0)).fit(
        oracle.simulate(200), draws=250, seed=1
    )


def by_companion(y, horizon, coefs=COEFS):
    state, means, variances, total = y.to_numpy()[:-4:-1].ravel(), [], [], 0
    for h in range(horizon):
        state = oracle.companion(coefs) @ state + np.append(INTERCEPT, np.zeros(6))
        total = total + power(h, coefs) @ COV @ power(h, coefs).T
        means.append(state[:3]), variances.append(total)
    return np.array(means), np.array(variances)


def assert_gaussian(draws, mean, cov):
    """Hold draws to a whole joint law. Entries without variance must be exact."""
    errors, free = draws.reshape(len(draws), -1) - mean, np.diag(cov) > 1e-9
    np.testing.assert_allclose(errors[:, ~free], 0, atol=1e-8)
    white = np.linalg.solve(np.linalg.cholesky(cov[np.ix_(free, free)]), errors[:, free].T).T
    assert_moments(white, 0, 1)


def test_forecasts_follow_the_companion_matrix_for_24_steps(fixed, rng):
    mean, cov = by_companion(Y, 24)
    paths = flat(fixed.forecast(24).draws)
    assert_mean(paths, mean)
    assert_mean((paths - mean)[..., None] * (paths - mean)[..., None, :], cov)
    assert_gaussian(paths, *oracle.dense(Y[-3:], 24))
    prediction = fixed.model._predict(
        fixed._data, fixed._draws(np.arange(1)), np.array([20]), 24, rng
    )
    target = np.array([[0.3, -1.0, 2.0]])
    for h in range(24):
        joint = stats.multivariate_normal.logpdf(target, mean[h], cov[h])
        each = stats.norm.logpdf(target[0], mean[h], np.sqrt(np.diag(cov[h])))
        assert prediction.joint(h + 1, target)[0, 0] == pytest.approx(joint, rel=1e-10)
        np.testing.assert_allclose(prediction.log_density(h + 1, target)[0, 0], each, rtol=1e-10)


@pytest.mark.parametrize("wrong", [COEFS[::-1], COEFS.swapaxes(1, 2)], ids=["reversed", "turned"])
def test_the_recursion_catches_lags_in_the_wrong_places(fixed, wrong):
    with pytest.raises(AssertionError, match="z = "):
        assert_mean(flat(fixed.forecast(24).draws), by_companion(Y, 24, wrong)[0])


def test_each_posterior_draw_has_the_responses_of_its_companion_matrix(fitted):
    draws, responses = fitted._draws(), flat(fitted.impulse_responses(24).draws)
    for i in (0, 499, 999):
        root = np.linalg.cholesky(draws["cov"][i])
        expected = [power(h, draws["coefs"][i]) @ root for h in range(25)]
        np.testing.assert_allclose(responses[i], expected, atol=1e-12)


def test_other_identifications_and_the_variance_shares(fixed):
    powers = np.array([power(h) for h in range(25)])
    general = fixed.impulse_responses(24, generalised=True, cumulative=True, draws=1).draws[0, 0]
    np.testing.assert_allclose(general, (powers @ COV / np.sqrt(np.diag(COV))).cumsum(axis=0))
    order = ["c", "a", "b"]
    impact = fixed.impulse_responses(0, order=order, draws=1).draws[0, 0, 0].sel(series=order)
    np.testing.assert_allclose(impact, np.linalg.cholesky(COV[np.ix_([2, 0, 1], [2, 0, 1])]))
    shares = fixed.variance_decomposition(24, draws=1).draws[0, 0]
    parts = ((powers[:24] @ np.linalg.cholesky(COV)) ** 2).cumsum(axis=0)
    total = by_companion(Y, 24)[1].diagonal(axis1=1, axis2=2)
    np.testing.assert_allclose(shares, parts / total[..., None], atol=1e-12)


def test_sign_restrictions_are_uniform_among_the_rotations_that_fit(fixed, rng):
    ours = flat(fixed.impulse_responses(1, signs=SIGNS, sign_steps=2).draws)
    impacts = np.linalg.cholesky(COV) @ stats.ortho_group.rvs(3, 200_000, rng)[..., :2]
    both = np.stack([impacts, COEFS[0] @ impacts], axis=1)

    def fits(responses):
        return (responses[:, :, [0, 1, 0, 2], [0, 0, 1, 1]] * [1, 1, 1, -1] > 0).all(axis=(1, 2))

    assert fits(ours).all()
    plain = both[fits(both)]
    for k in (1, 2):
        error = np.sqrt((ours**k).var(axis=0) / len(ours) + (plain**k).var(axis=0) / len(plain))
        assert (np.abs((ours**k).mean(axis=0) - (plain**k).mean(axis=0)) < Z * error).all()
    shares = fixed.variance_decomposition(1, signs=SIGNS, sign_steps=2).draws
    assert list(shares.shock) == ["up", "apart", "other"]
    np.testing.assert_allclose(flat(shares)[:, 0, :, :2], ours[:, 0] ** 2 / np.diag(COV)[:, None])


def test_signs_that_cannot_hold_are_refused():
    fit = bt.BVAR(1, priors={"coefs": [-0.5 * np.eye(3)]}).fit(Y, draws=250, seed=1)
    with pytest.raises(InputError, match="conflict"):
        fit.impulse_responses(signs={"up": {"a": 1}}, sign_steps=2, draws=2)


def test_history_is_the_sum_of_each_shocks_responses(fixed, fitted):
    rows, X = oracle.regression(Y, 3)
    root = np.linalg.cholesky(COV)
    shocks = np.linalg.solve(root, (rows - X @ np.column_stack([*COEFS, INTERCEPT]).T).T).T
    parts = [sum(power(t - s) @ root * shocks[s] for s in range(t + 1)) for t in range(17)]
    history = fixed.historical_decomposition(draws=1).draws[0, 0]
    np.testing.assert_allclose(history[..., :3], parts, atol=1e-12)
    np.testing.assert_allclose(history[..., 3].values.ravel(), oracle.dense(Y[:3], 17)[0])
    total = fitted.historical_decomposition(signs=SIGNS, draws=5).draws.sum("shock")
    np.testing.assert_allclose(total - fitted.data[3:].to_numpy(), 0, atol=1e-9)


def test_missing_values_nowcasts_and_forecasts_are_one_conditional_gaussian():
    fit, values = fixed_fit(RAGGED), np.vstack([RAGGED[3:], np.full((4, 3), np.nan)])
    mean, cov = oracle.given(*oracle.dense(Y[:3], 21), values)

    def law(start, stop):
        cells = slice(3 * (start - 3), 3 * (stop - 3))
        return mean[cells], cov[cells, cells]

    assert_gaussian(flat(fit.states().to_dataarray("series").transpose(..., "series")), *law(6, 20))
    assert list(fit.nowcast().draws.time) == [18, 19]
    assert_gaussian(flat(fit.nowcast().draws), *law(18, 20))
    assert_gaussian(flat(fit.forecast(4).draws), *law(20, 24))


@pytest.mark.parametrize("horizon", [1, 3])
def test_densities_integrate_out_the_missing_values_before_each_origin(horizon, rng):
    fit, origins = fixed_fit(RAGGED, draws=1), np.arange(3, 21)
    targets = rng.normal(size=(18, 3))
    targets[::4, 1] = np.nan
    found = fit.model._predict(fit._data, fit._draws(), origins, 3, rng).joint(horizon, targets)
    for origin, target, density in zip(origins, targets, found[:, 0], strict=True):
        values = np.vstack([RAGGED[3:origin], np.full((horizon, 3), np.nan)])
        mean, cov = oracle.given(*oracle.dense(Y[:3], len(values)), values)
        seen = np.flatnonzero(~np.isnan(target)) - 3
        exact = stats.multivariate_normal.logpdf(target[seen], mean[seen], cov[np.ix_(seen, seen)])
        assert density == pytest.approx(exact, rel=1e-8)


def test_a_conditional_forecast_is_the_conditional_gaussian():
    future = pd.DataFrame(np.nan, range(20, 26), NAMES)
    future.loc[20:21, "a"], future.loc[24, "c"] = [1.0, 2.0], -1.0
    mean, cov = oracle.given(*oracle.dense(Y[:3], 23), np.vstack([RAGGED[3:], future]))
    fit = fixed_fit(np.exp(RAGGED), transform="log")
    forecast = fit.forecast(6, given={"a": np.exp([1, 2]), "c": pd.Series({24: np.exp(-1)})})
    assert_gaussian(np.log(flat(forecast.draws)), mean[-18:], cov[-18:, -18:])
    assert fit.forecast(6, given=np.exp(future)).draws.identical(forecast.draws)
    with pytest.raises(DataError, match=r"from 20 to 22.*at 24"):
        fit.forecast(3, given=np.exp(future))


def test_returns_are_nowcast_and_forecast_from_the_last_known_level():
    levels = np.exp(pd.concat([Y[:1] * 0, Y.set_axis(range(1, 21))]).cumsum())
    late = levels.copy()
    late.iloc[-1, 0] = np.nan
    values = np.vstack([Y[3:], np.full((2, 3), np.nan)])
    values[-3, 0] = np.nan
    mean, cov = oracle.given(*oracle.dense(Y[:3], 19), values)
    add = np.kron(np.tril(np.ones((3, 3))), np.eye(3))[3:]
    paths = flat(fixed_fit(late, transform="log-return").forecast(2).draws)
    steps = np.log(paths / levels.iloc[-2].to_numpy())
    assert_gaussian(steps, add @ mean[-9:], add @ cov[-9:, -9:] @ add.T)


def test_one_columns_units_only_rescale_its_answers():
    y, units = table(), np.array([1, 2.0**20, 1])
    a, b = (bt.BVAR(2).fit(x, draws=250, seed=1) for x in (y, y * units))
    for answer, scale in [("impulse_responses", units[:, None]), ("variance_decomposition", 1)]:
        ours, scaled = (getattr(fit, answer)(8).draws for fit in (a, b))
        np.testing.assert_allclose(scaled / scale, ours, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(a.granger().table.excludes_zero, b.granger().table.excludes_zero)


def test_granger_causality_is_the_wald_test_under_a_loose_prior():
    y = table(300)
    found = bt.BVAR(2, bt.Litterman(100, conjugate=True)).fit(y, seed=1).granger().table
    rows, X = oracle.regression(y, 2)
    for (cause, effect), row in found.iterrows():
        k, j = y.columns.get_loc(cause), y.columns.get_loc(effect)
        full, less = (
            np.linalg.lstsq(x, rows[:, j])[1][0] for x in (X, np.delete(X, [k, k + 3], 1))
        )
        level = stats.f.cdf((less / full - 1) * 301 / 2, 2, 301)
        assert row.excludes_zero == pytest.approx(level, abs=0.05)
    assert found.excludes_zero["gdp", "rate"] > 0.99 > found.excludes_zero["rate", "gdp"]


def test_explosive_draws_are_reported_and_dropped_only_on_request(fixed):
    largest = np.abs(np.linalg.eigvals(oracle.companion())).max()
    np.testing.assert_allclose(fixed.stability(draws=1).draws, largest)
    walk = pd.Series(np.random.default_rng(3).normal(size=40).cumsum())
    fit = bt.BVAR(1, constant=False).fit(walk, seed=1)
    slopes = fit._draws()["coefs"].ravel()
    assert 0.1 < fit.stability().probability == (np.abs(slopes) < 1).mean() < 0.95
    assert f"{(slopes >= 1).mean():.1%} of 4,000 draws" in repr(fit)
    stable = fit.stable()
    assert stable.stability().probability == 1
    assert set(stable._draws()["coefs"].ravel()) < set(slopes)
    assert stable.forecast(2).draws.sizes["draw"] > 900 * fit.stability().probability


def test_signs_that_few_draws_can_have_are_warned_of(fitted):
    signs = {"odd": {"a": 1, "b": -1, "c": 1}}
    with pytest.warns(BayestsWarning, match="none of 2000 rotations"):
        fitted.impulse_responses(signs=signs, sign_steps=4, draws=20)


def test_every_answer_has_bands_and_a_plot(fitted, figures):
    answers = [
        fitted.impulse_responses(6),
        fitted.variance_decomposition(6, generalised=True),
        fitted.historical_decomposition(draws=10),
        fitted.stability(),
        fitted.granger("a"),
    ]
    for answer in answers:
        bands = answer._describe()[1]
        assert (bands.lower <= bands["median"]).all()
        assert (bands.lower < bands.upper).any()
        assert answer.plot().axes[0].has_data()
    bad = {"at most one": {"order": NAMES, "generalised": True}, "each series once": {"order": "a"}}
    for message, how in (bad | {"series 'd'": {"signs": {"up": {"d": 1}}}}).items():
        with pytest.raises(InputError, match=message):
            fitted.impulse_responses(**how)
