import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import optimize, special, stats

import bayests as bt
from bayests.errors import InputError
from bayests.results.weights import bma_weights, stacking_weights
from tests.support import Z, assert_mean, assert_moments, flat

SDS = np.array([0.7, 3.0])
MODELS = {
    k: bt.RandomWalk(priors={"sigma": sd}) for k, sd in zip(("calm", "wild"), SDS, strict=True)
}
DESIGN = {"test": 200, "horizon": [1, 4], "combine": ["stacking", "bma"], "seed": 1}


@pytest.fixture(scope="module")
def y():
    rng = np.random.default_rng(0)
    return pd.Series(100 + rng.normal(0, rng.choice(SDS, 260, p=[0.7, 0.3])).cumsum())


@pytest.fixture(scope="module")
def result(y):
    return bt.backtest(MODELS, y, **DESIGN)


def log_densities(y, h):
    """(origin, model), from the origin 59 on."""
    return stats.norm.logpdf(y.diff(h).to_numpy()[59 + h :, None], 0, SDS * np.sqrt(h))


@pytest.mark.parametrize("h", [1, 4])
def test_weights_are_those_of_the_outcomes_known_at_the_origin(result, y, h):
    stacked, averaged = result.weights("stacking", h), result.weights("bma", h)
    np.testing.assert_allclose(stacked.iloc[:h], 0.5)
    for origin in (59 + h, 100, 259):
        past = np.exp(log_densities(y, h)[: origin - 59 - h + 1])
        best = optimize.minimize_scalar(
            lambda w, past=past: -np.log(past @ [w, 1 - w]).sum() - np.log(w * (1 - w)) / 2,
            bounds=(0, 1),
            options={"xatol": 1e-9},
        )
        assert stacked.calm[origin] == pytest.approx(best.x, abs=1e-6)
        evidence = log_densities(y, 1)[: origin - 59].sum(axis=0)
        np.testing.assert_allclose(averaged.loc[origin], special.softmax(evidence))


def test_bma_does_not_count_overlapping_steps_again(y):
    weights = bt.backtest(MODELS, y, test=200, horizon=4, draws=5, seed=1).weights("bma")
    evidence = log_densities(y, 4)[:8].sum(axis=0)
    np.testing.assert_allclose(weights.loc[70], special.softmax(evidence / 4))


@pytest.mark.parametrize("h", [1, 4])
def test_the_row_has_the_scores_of_the_exact_mixture(result, y, h):
    rows = result.scores.query("model == 'stacking' and horizon == @h")
    w, sd = result.weights("stacking", h).to_numpy()[:-1], SDS * np.sqrt(h)
    start, actual = y[rows.origin].to_numpy()[:, None], rows.actual.to_numpy()

    def cdf(x):
        return (w * stats.norm.cdf(np.asarray(x)[:, None], start, sd)).sum(axis=1)

    np.testing.assert_allclose(rows.log_score, special.logsumexp(log_densities(y, h), 1, w))
    exact = scoringrules.crps_mixnorm(actual, start + 0 * w, sd + 0 * w, w, backend="numpy")
    assert_mean(rows.crps - exact, 0)
    assert_mean(rows.pit - cdf(actual), 0)
    for column, level in {"median": 0.5, "upper_90": 0.95, "floor_99": 0.01}.items():
        levels = cdf(rows[column])  # A sketch places a quantile to within one of its 4,000 draws.
        assert abs(levels.mean() - level) < Z * stats.sem(levels) + 1 / 4000


def test_stacking_beats_its_members_and_bma_follows_the_best(result):
    table = result.table.loc[1]
    assert table.index[0] == "stacking"
    assert table.notna().drop(columns=["p_best", "p_baseline"]).all(axis=None)
    best = table.log_score[list(MODELS)].max()
    assert best - np.log(2) / 200 - 1e-12 <= table.log_score["bma"] <= best


def test_the_future_cannot_reach_a_mixture(result, y):
    changed = bt.backtest(MODELS, y + 9 * (y.index >= 200) * (y.index % 2), **DESIGN).scores
    before, columns = result.scores.origin < 201, ["median", "lower_90", "floor_99"]
    pd.testing.assert_frame_equal(result.scores[before][columns], changed[before][columns])


def test_combining_afterwards_is_the_same_and_leaves_the_original(result, y):
    plain = bt.backtest(MODELS, y, **DESIGN | {"combine": None})
    later = plain.combine().combine(["bma", "stacking"])
    pd.testing.assert_frame_equal(later.scores, result.scores)
    assert len(plain.table) == 4


def test_the_forecast_mixes_whole_paths(result, y, figures):
    w = result.weights("stacking", 4).iloc[-1].to_numpy()
    forecast = result.forecast(6)
    assert list(forecast.summary().index) == list(range(260, 266))
    steps = np.diff(flat(forecast.draws), prepend=y.iloc[-1])
    assert_moments(steps, 0, w @ SDS**2)
    assert_mean((steps[:, 0] * steps[:, 5]) ** 2, w @ SDS**4)
    losses = y.iloc[-1] - flat(forecast.draws)  # Its risk is the mixture's, not its first model's.
    np.testing.assert_allclose(
        forecast.value_at_risk(0.9, kind="prices"), np.quantile(losses, 0.9, axis=0)
    )
    np.testing.assert_allclose(
        forecast.quantile(0.1)[0.1], np.quantile(flat(forecast.draws), 0.1, axis=0)
    )
    fits = {name: model.fit(y, seed=5) for name, model in MODELS.items()}
    assert result.forecast(6, fits=fits).draws.equals(forecast.draws)
    with pytest.raises(InputError, match="lacks 'wild'"):
        result.forecast(6, fits={"calm": fits["calm"]})
    with pytest.raises(InputError, match="same times"):
        result.forecast(6, fits=fits | {"calm": MODELS["calm"].fit(y[:-1], seed=1)})
    assert len(result.plot_weights().axes[0].collections) == 2


def test_a_density_of_zero_leaves_the_weights_defined():
    values = np.array([[0, -np.inf, 0], [-np.inf, -np.inf, np.nan], [-np.inf, 0, -900]])
    known = np.arange(4)
    for weights in (stacking_weights(values, known), bma_weights(values, known, 1)):
        np.testing.assert_allclose(weights.sum(axis=1), 1)
        assert (weights >= 0).all()
    np.testing.assert_array_equal(bma_weights(values, known, 1)[-1], [0, 0, 1])
