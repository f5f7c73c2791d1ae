"""`to_pymc(states=True)` is the same model as the collapsed one."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.model_graph import ModelGraph

import bayests as bt
from bayests.core.evaluating import at_draws, log_density
from bayests.errors import InputError
from tests.core.forms import FORMS, LEVEL, NORMAL, RETURNS, Form, X
from tests.support import assert_gradient, assert_mean, flat

pytestmark = pytest.mark.usefixtures("python_mode")


def rows(forms, quick):
    marks = {name: () if name in quick else pytest.mark.slow for name in forms}
    each = [pytest.param(form, id=name, marks=marks[name]) for name, form in forms.items()]
    return pytest.mark.parametrize("form", each)


def integrated(graph, parameters):
    """Integrate a density that is normal in its hidden variables, from its values alone.

    Returns the log integral, and the mean and covariance of the hidden variables' coordinates.
    """
    hidden = [v for v in graph.free_RVs if v.name not in parameters]
    plain = pm.model.transform.conditioning.change_value_transforms(
        graph, dict.fromkeys(parameters)
    )
    values = [
        plain.rvs_to_values[plain[v.name]] for v in [*map(graph.__getitem__, parameters), *hidden]
    ]
    shape = tuple(plain.eval_rv_shapes()[values[-1].name]) if hidden else (0,)

    def at(points):
        given = [np.broadcast_to(x, (len(points), *np.shape(x))) for x in parameters.values()]
        return at_draws(
            [plain.logp()], values, [*given, *[points.reshape(len(points), *shape)][: len(hidden)]]
        )[0]

    d = int(np.prod(shape))
    unit, (i, j) = np.eye(d), np.triu_indices(d)
    found = at(np.vstack([np.zeros((1, d)), unit, unit[i] + unit[j]]))
    origin, single, precision = found[0], found[1 : d + 1], np.zeros((d, d))
    precision[i, j] = precision[j, i] = single[i] + single[j] - found[d + 1 :] - origin
    slope = single - origin + np.diag(precision) / 2
    mean = np.linalg.solve(precision, slope)
    total = origin + slope @ mean / 2 - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
    return total, mean, np.linalg.inv(precision)


def a_draw(fit, graph, at=7):
    return {v.name: flat(fit.idata.posterior[v.name])[at] for v in graph.free_RVs}


@rows(NORMAL, quick={"hierarchical", "dynamic", "level-of-returns", "bvar-gaps"})
def test_integrating_the_states_out_gives_the_collapsed_density(form):
    collapsed = form.bound().graph()
    point = a_draw(form.fit(), collapsed)
    expected = integrated(collapsed, point)[0]
    assert integrated(form.graph(states=True), point)[0] == pytest.approx(expected, abs=1e-6)


def test_a_wrong_datum_breaks_that_equality():
    form = NORMAL["dynamic"]
    collapsed, graph = form.graph(), form.graph(states=True)
    point = a_draw(form.fit(), collapsed)
    pm.set_data({"y_data": np.append(LEVEL.iloc[0] + 0.5, LEVEL.iloc[1:])}, graph)
    assert abs(integrated(graph, point)[0] - integrated(collapsed, point)[0]) > 0.01


def test_the_coordinates_of_the_states_are_standard_normal_given_the_data():
    form = Form(bt.DLM(bt.Trend(), priors={"sigma_obs": 0.2}), LEVEL[:7])
    point = {"sigma_level": 1e-3, "sigma_slope": 0.4}
    _, mean, covariance = integrated(form.graph(states=True), point)
    np.testing.assert_allclose(mean, 0, atol=1e-6)
    np.testing.assert_allclose(covariance, np.eye(len(mean)), atol=1e-6)


@rows(FORMS, quick={"logit"})
def test_the_gradient_is_that_of_finite_differences(form, rng):
    graph = form.graph(states=True)
    start, values = graph.initial_point(), graph.value_vars
    total = graph.logp()
    function = pytensor.function(values, [total, *pt.grad(total, values)])
    directions = [[rng.normal(size=start[v.name].shape) for v in values] for _ in range(3)]

    def at(steps):
        moves = [
            sum(s * d[i] for s, d in zip(steps, directions, strict=True))
            for i in range(len(values))
        ]
        return function(*(start[v.name] + move for v, move in zip(values, moves, strict=True)))

    steps = np.full(3, 0.1)
    slopes = [sum((g * x).sum() for g, x in zip(at(steps)[1:], d, strict=True)) for d in directions]
    assert_gradient(lambda x: float(at(x)[0]), steps, slopes, step=1e-5)


@rows(FORMS, quick={"dynamic", "logit"})
def test_a_fit_s_tree_suits_the_graph(form):
    fit, graph = form.fit(), form.graph(states=True)
    tree = fit.to_arviz(states=True, draws=10)
    draws = {v.name: flat(tree.posterior[v.name]) for v in graph.free_RVs}
    assert np.isfinite(log_density(graph, draws)).all()
    terms = pm.compute_log_likelihood(
        tree, model=graph, extend_inferencedata=False, progressbar=False
    )
    assert terms["y"].dims == ("chain", "draw", "time")
    # The transform of each variable is undone by its inverse.
    for v in graph.free_RVs:
        if transform := graph.rvs_to_transforms[v]:
            back = transform.backward(transform.forward(v, *v.owner.inputs), *v.owner.inputs)
            found = at_draws([back], graph.free_RVs, list(draws.values()))[0]
            np.testing.assert_allclose(found, draws[v.name], rtol=1e-6, atol=1e-8)


def test_the_named_states_are_those_of_the_fit():
    form = NORMAL["unknown-W"]
    fit, graph = form.fit(), form.graph(states=True)
    theta = flat(fit.to_arviz(states=True, draws=3).posterior["theta"])
    names = {"level": "level", "slope": "slope", "ar": "ar_state"}  # "ar" is a parameter too.
    found = at_draws([graph[name] for name in names.values()], [graph["theta"]], [theta])
    for name, path in zip(names, found, strict=True):
        np.testing.assert_allclose(path, flat(fit.states(draws=3)[name]))


def test_the_picture_has_the_arrows_of_the_textbook():
    graph = bt.DLM(bt.Trend() + bt.Regression("x")).to_pymc(LEVEL, X=X, states=True)
    parents = ModelGraph(graph).make_compute_graph()
    assert parents["theta"] == {"sigma_level", "sigma_slope", "sigma_x"}
    assert parents["level"] == parents["slope"] == parents["beta_x"] == {"theta"}
    assert parents["y"] == {"level", "beta_x", "regressors", "sigma_obs"}


def test_simulation_follows_the_state_equation(rng):
    priors = {"sigma_obs": 0.1, "sigma_level": 0.5, "sigma_slope": 0.2}
    model = bt.DLM(bt.Trend(initial=bt.priors.Normal(1, 2)), priors=priors)
    theta = pm.draw(model.to_pymc(LEVEL, states=True)["theta"], 500, random_seed=1)
    shocks = (theta[:, 1:] - theta[:, :-1] @ np.array([[1, 0], [1, 1]])) / [0.5, 0.2]
    standard = np.hstack([(theta[:, :1] - 1) / 2, shocks])
    assert_mean(standard, 0)
    assert_mean(standard**2, 1)


def test_a_noise_that_was_fixed_at_zero_cannot_be_reset():
    graph = NORMAL["seasons"].graph(states=True)
    point = graph.initial_point()
    pm.set_data({"sigma_slope": 0.1}, graph)
    with pytest.raises(ValueError, match="was fixed at 0"):
        graph.compile_logp()(point)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (bt.DiscountDLM(bt.Level()), "no graph with its states"),
        (bt.DLM(bt.Level(), priors={"sigma_obs": 0}), "no density given the states"),
        (bt.DynamicRCAR(priors={"tau": 0}), "no density given theta"),
    ],
    ids=["discount", "exact-dlm", "exact-rcar"],
)
def test_states_that_cannot_be_variables_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        model.to_pymc(RETURNS, states=True)


def test_a_model_without_states_gives_its_default_graph():
    graphs = [bt.RandomWalk().to_pymc(LEVEL, states=states) for states in (False, True)]
    assert graphs[0].named_vars.keys() == graphs[1].named_vars.keys()
