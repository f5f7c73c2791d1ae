"""Proofs that need no knowledge of a model. They are functions, for planted faults to try."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayests.core.bound import BoundModel
from bayests.kernels.coordinates import constrain
from bayests.results.ahead import paths_from
from tests.support import assert_gradient, assert_mean


def vector(draws, i):
    return np.concatenate([np.ravel(values[i]) for values in draws.values()])


def entry_names(parameters):
    """Name the parameter behind each entry of `vector`."""
    sizes = [math.prod(entry.default.shape) for entry in parameters.own.values()]
    return np.repeat(list(parameters.own), sizes)


def simulated(case, n, length, rng):
    """Yield parameters from the prior, each with a series from the model."""
    model = case.but(transform=None, priors=case.proper)
    y = case.data_for(None)[:length]
    data = BoundModel.of(model, y if model.traits.counts else y / y.iloc[0], case.X(y)).data
    parameters = model._parameters(data)
    draws, given = parameters.draw(n, rng), model._conditioned(data)
    if case.stepwise:
        paths = model._replicate(data, draws, length - given, rng)
    else:
        paths = paths_from(model, data, draws, given - 1, length - given, rng)
    for i, path in enumerate(paths):
        series = data.series.copy()
        series.iloc[given:] = path
        yield (
            model,
            parameters,
            vector(draws, i),
            dataclasses.replace(data, series=series, fitted=data),
        )


def prove_sweep(case, rng, sweep=None, n=3000):
    """Geweke's joint test, with independent replicates.

    A draw from the prior, with data simulated from it, is a draw from that data's posterior. So
    sweeps must leave the law of every function of the parameters and the data as it was.
    """
    before, after, layout = [], [], None
    for model, parameters, values, data in simulated(case, n, 9, rng):
        likelihood, layout = model._likelihood(data), layout or parameters.layout()
        before.append([*values, likelihood.log_likelihood(values, likelihood.data)])
        for _ in range(20):
            (sweep or likelihood.sweep)(values, layout.space.priors, likelihood.data, rng)
        after.append([*values, likelihood.log_likelihood(values, likelihood.data)])
    before, after = np.array(before), np.array(after)
    names = entry_names(parameters)
    swept = np.isin(names, list(parameters.drawn)) & ~np.isin(names, case.unswept)
    assert (before != after).mean(axis=0)[:-1][swept].min() > 0.5, "the sweep hardly moves"
    assert_same_law(before, after)


def assert_same_law(before, after):
    """Compare the location and the spread of each column, over independent pairs of rows."""
    n = len(before)
    ranks = stats.rankdata(np.vstack([before, after]), axis=0).reshape(2, n, -1) / (2 * n) - 0.5
    assert_mean(ranks[1] - ranks[0], 0)
    assert_mean(ranks[1] ** 2 - ranks[0] ** 2, 0)


def compiled_density(model, y, X=None):
    """Give the log density that the compiled samplers use, in PyMC's coordinates."""
    data = BoundModel.of(model, y, X).data
    layout, likelihood = model._parameters(data).layout(), model._likelihood(data)
    space = layout.space._replace(arc=np.empty(0, np.int64), arc_log_weights=np.empty(0))

    def density(z):
        values = layout.guess.copy()
        return constrain(z, space, values) + likelihood.log_likelihood(values, likelihood.data)

    return density, dataclasses.replace(layout, space=space)


class Point(NamedTuple):
    """A value for every free variable of a graph, and the kernels' log density there."""

    log_density: float
    coordinates: dict  # of the parameters, in PyMC's unconstrained space
    latent: dict  # the other variables, in their own units


def from_prior(layout, rng):
    """Give a starting point with the log prior of its coordinates, and the kernels' values."""
    space = layout.space._replace(arc=np.empty(0, np.int64), arc_log_weights=np.empty(0))
    z, values = dataclasses.replace(layout, space=space).start(rng), layout.guess.copy()
    ends = np.cumsum([math.prod(layout.shapes[name]) for name in layout.free], dtype=int)
    parts = zip(layout.free, np.split(z, ends), strict=False)
    coordinates = {name: part.reshape(layout.shapes[name]) for name, part in parts}
    return Point(constrain(z, space, values), coordinates, {}), values


def closed_form_density(bound, rng):
    point, values = from_prior(bound.parameters().layout(), rng)
    likelihood = bound.model._likelihood(bound.data)
    total = point.log_density + likelihood.log_likelihood(values, likelihood.data)
    return point._replace(log_density=total)


def prove_point(bound, rng, density=None):
    """Hold a graph to the kernels at a random point, constants included. Nothing is compiled."""
    import pytensor
    from pymc.model.transform.conditioning import change_value_transforms

    expected, coordinates, latent = (density or closed_form_density)(bound, rng)
    assert np.isfinite(expected)
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        graph, given = bound.graph(), coordinates | latent
        assert {variable.name for variable in graph.free_RVs} == set(given)
        graph = change_value_transforms(graph, dict.fromkeys(latent))
        inputs = [graph.rvs_to_values[graph[name]] for name in given]
        found = pytensor.function(inputs, graph.logp())(*given.values())
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def prove_graph(function, density, layout, rng):
    """Hold a graph's compiled log density and gradient to the kernels'."""
    for _ in range(3):
        z = layout.start(rng)
        value, gradient = function(z)
        np.testing.assert_allclose(value, density(z), rtol=1e-9)
        scaled = lambda u, z=z: density(z + layout.spread * u)  # noqa: E731
        assert_gradient(scaled, np.zeros(z.size), gradient * layout.spread, step=1e-4)


def graph_function(graph):
    function = graph.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return function
