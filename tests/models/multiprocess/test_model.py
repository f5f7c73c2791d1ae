import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayests as bt
from bayests.errors import InputError
from bayests.priors import Normal
from tests.support import assert_mean, flat

# Camargo and Bortoluzzi's series, after a time 0 that carries the prior.
Y = pd.Series(
    np.r_[
        [np.nan, 1.11, 1.14, 1.11, 1.11, 1.75, 1.12, 1.11, 1.12, 1.19, 1.54],
        [1.49, 1.51, 1.53, 1.55, 1.10, 1.03, 1.02, 1.03, 0.99, 0.84],
    ]
)
V, CHANCES, G = 0.001, np.array([0.8, 0.094, 0.083, 0.023]), np.array([[1, 1], [0, 1.0]])
NOISES = V * np.array([1, 90, 1, 1])
JUMPS = V * np.array([np.zeros((2, 2)), np.zeros((2, 2)), np.diag([90, 0]), np.ones((2, 2))])


def published(form="variance"):
    trend = bt.Trend(initial=[Normal(1.11, 0.1), Normal(0, 0.001**0.5)])
    return bt.MultiProcessDLM(trend, form, priors={"sigma_obs": V**0.5}).fit(Y, draws=5000, seed=1)


def by_hand(form):
    m, C, p = np.tile([1.11, 0], (4, 1)), np.tile(np.diag([0.01, 0.001]), (4, 1, 1)), CHANCES
    first, revised, total = [], [], 0.0
    for y in Y[1:]:
        weight, means, covs = np.empty((4, 4)), np.empty((4, 4, 2)), np.empty((4, 4, 2, 2))
        for i, j in np.ndindex(4, 4):
            a, P = G @ m[i], G @ C[i] @ G.T
            B = np.diag([0.9 ** (15 if j == 2 else 1), 0.95 ** (15 if j == 3 else 1)]) ** 0.5
            R = P + JUMPS[j] if form == "variance" else np.linalg.inv(B) @ P @ np.linalg.inv(B)
            Q = R[0, 0] + NOISES[j]
            weight[i, j] = p[i] * CHANCES[j] * stats.norm.pdf(y, a[0], Q**0.5)
            means[i, j], covs[i, j] = a + R[0] * (y - a[0]) / Q, R - np.outer(R[0], R[0]) / Q
        total, weight = total + np.log(weight.sum()), weight / weight.sum()
        p = weight.sum(axis=0)
        m = np.einsum("ij,ijk->jk", weight / p, means)
        gaps = means - m
        C = np.einsum("ij,ijkl->jkl", weight / p, covs + gaps[..., None] * gaps[..., None, :])
        first.append(p)
        revised.append(weight.sum(axis=1))
    return np.array(first), np.array(revised[1:]), total, (p, m, C)


def test_the_revised_probabilities_of_the_published_series():
    revised = published().probabilities(revised=True)[1:20]
    events = {5: ("transient", 1.00), 10: ("level change", 0.96), 15: ("level change", 0.97)}
    for t, (regime, chance) in events.items():
        assert revised.loc[t, regime] == pytest.approx(chance, abs=0.005)
    assert (revised.drop(list(events)).idxmax(axis=1) == "normal").all()


@pytest.mark.parametrize("form", ["variance", "discount"])
def test_the_filter_follows_a_plain_loop(form):
    fit, (first, revised, total, _) = published(form), by_hand(form)
    np.testing.assert_allclose(fit.probabilities()[1:], first, atol=1e-10)
    np.testing.assert_allclose(fit.probabilities(revised=True)[1:-1], revised, atol=1e-10)
    assert fit.log_likelihood == pytest.approx(total)


def test_the_forecast_has_the_mixture_s_moments():
    p, m, C = by_hand("variance")[3]
    mean = p @ m
    cov = np.einsum("j,jkl->kl", p, C + (m - mean)[..., None] * (m - mean)[:, None])
    paths = flat(published().forecast(24).draws)
    for k in range(24):
        mean, cov = G @ mean, G @ cov @ G.T + np.tensordot(CHANCES, JUMPS, 1)
        assert_mean(paths[:, k], mean[0])
        assert_mean((paths[:, k] - mean[0]) ** 2, cov[0, 0] + CHANCES @ NOISES)


@pytest.mark.parametrize("factor", [1, 1e8])
def test_with_no_arguments_it_finds_the_same_events(factor, figures):
    fit = bt.MultiProcessDLM().fit(factor * Y[1:])
    likeliest = fit.probabilities(revised=True).loc[3:19].idxmax(axis=1)
    assert list(likeliest[[5, 10, 15]]) == ["transient", "level change", "level change"]
    level = fit.smoothed()["level", "mean"] / factor
    np.testing.assert_allclose(level[[5, 9, 10, 14, 15]], [1.12, 1.16, 1.51, 1.54, 1.08], atol=0.04)
    fit.plot_probabilities().canvas.draw()


def test_it_beats_least_squares_on_a_series_with_jumps_and_outliers(rng):
    y = (10 * rng.normal(size=300) * (rng.random(300) < 0.05)).cumsum()
    y += rng.normal(size=300) * np.where(rng.random(300) < 0.08, 10, 1)
    models = {"mixture": bt.MultiProcessDLM(), "rls": bt.RecursiveLeastSquares()}
    row = bt.backtest(models, y, test=200, baseline="rls", draws=100, seed=1).table.loc["mixture"]
    assert row.diff_baseline > 3 * row.se_baseline


def test_a_bad_model_is_refused():
    with pytest.raises(InputError, match="four that sum to 1"):
        bt.MultiProcessDLM(probabilities=[0.5, 0.2, 0.2, 0.2])
    with pytest.raises(InputError, match="needs a Trend or a Level"):
        bt.MultiProcessDLM(bt.Seasonal(4))
    with pytest.raises(InputError, match=r"\(0, 1\]"):
        bt.MultiProcessDLM(form="discount", priors={"discount_level": 0})


def test_the_default_noise_is_found_under_a_huge_season(rng):
    y = 1e5 * np.tile([1, -1, 2, -2], 50) + rng.normal(size=200)
    assert 0.6 < bt.MultiProcessDLM(bt.Trend() + bt.Seasonal(4)).fit(y).priors["sigma_obs"] < 1.1
