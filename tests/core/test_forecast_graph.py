"""`to_pymc(horizon=)` forecasts as a fit does."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayests as bt
from bayests.data.timeline import plain_times
from bayests.errors import InputError
from tests.contract.cases import every_row
from tests.core.forms import AHEAD, COUNTS, FORMS, LEVEL, TIMES, Form, N, X
from tests.core.test_state_forms import rows
from tests.support import assert_mean, flat

pytestmark = [
    pytest.mark.usefixtures("python_mode"),
    pytest.mark.filterwarnings("error:The following trace"),
]


def forecast(tree, graph):
    drawn = pm.sample_posterior_predictive(
        tree, graph, var_names=["forecast"], random_seed=1, progressbar=False
    )
    return drawn.posterior_predictive["forecast"]


def assert_same_forecast(theirs, ours):
    """Given its parameters, each of a pair of paths is as likely to be the higher, or the wider."""
    assert theirs.shape == ours.shape
    pairs = np.stack([flat(theirs), flat(ours)]).astype(float)
    pairs = np.concatenate([pairs, np.diff(pairs, axis=2)], axis=2)
    ranks = stats.rankdata(np.concatenate(pairs), axis=0).reshape(pairs.shape) / (
        2 * pairs.shape[1]
    )
    assert_mean(ranks[0] - ranks[1], 0)
    assert_mean((ranks[0] - 0.5) ** 2 - (ranks[1] - 0.5) ** 2, 0)


@rows(FORMS, quick={"dynamic", "level-of-returns"})
@pytest.mark.parametrize("states", [False, True])
def test_both_forms_forecast_as_the_fit_does(form, states):
    fit, graph = form.fit(draws=200), form.graph(states=states, horizon=AHEAD)
    theirs = forecast(fit.to_arviz(states=True) if states else fit.idata, graph)
    ours = fit.forecast(AHEAD, **form.inputs).draws
    assert_same_forecast(theirs, ours)
    assert (theirs["forecast_time"].to_numpy() == plain_times(ours.indexes["time"])).all()


@pytest.mark.slow
@every_row
@pytest.mark.filterwarnings("ignore::bayests.errors.ConvergenceWarning")
def test_every_model_forecasts_from_its_graph(case):
    y = case.data()[:60]
    fit = case.fit(y, draws=100, chains=2, seed=1)
    theirs = forecast(fit.idata, case.model.to_pymc(y, X=case.X(y, 3), horizon=3))
    assert_same_forecast(theirs, case.forecast(fit, 3).draws)


def test_a_change_to_the_graph_reaches_the_forecast():
    form = Form(bt.RandomWalk(transform="log"), LEVEL)
    fit, graph = form.fit(), form.graph(horizon=AHEAD)
    changed = flat(forecast(fit.idata, pm.do(graph, {"sigma": 2.0})))
    assert_mean(np.diff(np.log(changed)) ** 2, 4)
    with pytest.raises(AssertionError):
        assert_same_forecast(
            forecast(fit.idata, pm.do(graph, {"sigma": 2.0})), fit.forecast(AHEAD).draws
        )


@pytest.mark.parametrize("states", [False, True])
def test_future_regressors_are_data(states):
    parts = bt.Level(initial=0.0) + bt.Regression("x", dynamic=False, initial=2.0)
    form = Form(bt.DLM(parts, priors={"sigma_level": 0.1}), LEVEL, {"X": X})
    tree, graph = (
        form.fit(draws=5).to_arviz(states=states),
        form.graph(states=states, horizon=AHEAD),
    )
    before = forecast(tree, graph)
    pm.set_data({"future_regressors": X[N:] + 10}, graph)
    np.testing.assert_allclose(forecast(tree, graph) - before, 20)


def test_a_state_that_is_set_is_carried_forward():
    form = Form(bt.DLM(bt.Level()), LEVEL)
    tree, graph = form.fit().to_arviz(states=True), form.graph(states=True, horizon=AHEAD)
    assert_mean(flat(forecast(tree, pm.do(graph, {"level": np.full(N, 50.0)}))), 50)


def test_the_forecast_leaves_the_posterior_alone():
    form = Form(bt.RandomWalk(), LEVEL)
    with_it, without = (form.graph(horizon=h).compile_logp() for h in (3, None))
    found = with_it({"sigma_log__": 0.1, "forecast_noise": 0.7}) - without({"sigma_log__": 0.1})
    assert found == pytest.approx(stats.norm.logpdf(0.7))


def test_the_steps_take_the_user_s_labels():
    index = pd.period_range("2021-03", periods=2, freq="M")
    graph = bt.RandomWalk().to_pymc(LEVEL, horizon=2, index=index)
    assert list(graph.coords["forecast_time"]) == list(index.to_timestamp())


@pytest.mark.parametrize(
    ("form", "options", "message"),
    [
        (Form(bt.RandomWalk(), LEVEL), {"horizon": 0}, "horizon"),
        (Form(bt.RandomWalk(), LEVEL), {"horizon": 10**9}, "Too many steps"),
        (Form(bt.RandomWalk(), LEVEL), {"index": TIMES[N:]}, "needs horizon="),
        (Form(bt.RandomWalk(), LEVEL), {"states": "yes"}, "states"),
        (FORMS["seasons"], {"horizon": AHEAD + 1}, "future regressor x has no value"),
        (Form(bt.DynamicGLM(bt.Level()), COUNTS, {"trials": [40] * N}), {"horizon": N}, "a Series"),
    ],
)
def test_bad_requests_are_refused(form, options, message):
    with pytest.raises(InputError, match=message):
        form.graph(**options)
