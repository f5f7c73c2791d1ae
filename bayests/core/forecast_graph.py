"""The variable ``forecast`` of a PyMC model. Imports PyMC.

It is a deterministic function of the graph's variables and of one standard normal,
``forecast_noise``, whose bits seed the simulation. So it costs ``pm.sample`` one independent
coordinate whatever its length or its law, and ``pm.sample_posterior_predictive`` draws it afresh
for a trace that lacks it.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Draws, Floats, Rng
from bayests.core.containers import add_regressors, columns_of
from bayests.core.ops import PythonOp
from bayests.data.future import Future
from bayests.data.observations import Observations
from bayests.data.regressors import Regressors
from bayests.data.timeline import plain_times
from bayests.results.ahead import last_known_row

FORECAST, NOISE, FUTURE = "forecast", "forecast_noise", "future_"

type Simulator = Callable[[Observations, Draws, int, int, Rng], Floats]
"""See `StateForm.simulate`."""


def add_forecast(
    data: Observations, future: Future, inputs: list[str], simulate: Simulator
) -> None:
    """Add the input at the future times to the current model, from its variables ``inputs``."""
    graph, known, names = pm.modelcontext(None), len(data.series), data.regressors.names
    graph.add_coord("forecast_time", plain_times(future.times))
    if names:  # Steps that ``index=`` skips are simulated too.
        graph.add_coord("future_time", plain_times(future.steps))
        add_regressors(names, data.regressors.values[known:], "future_time", FUTURE)
    places = {
        prefix + container: (rows, columns)
        for prefix, rows in {"": slice(data.lost, known), FUTURE: slice(known, None)}.items()
        for container, columns in columns_of(names).items()
        if prefix + container in graph.named_vars
    }
    row = last_known_row(data, known - 1)
    steps, shape = len(future.steps) + known - 1 - row, (len(future.times), *data.values.shape[1:])

    def forecast(noise: Floats, *given: Floats) -> Floats:
        rng = np.random.default_rng(noise.view(np.uint64).item())
        draw = {name: x[None] for name, x in zip(inputs, given, strict=False)}
        X = data.regressors.values.copy()
        for place, values in zip(places.values(), given[len(inputs) :], strict=True):
            X[place] = values
        current = dataclasses.replace(data, regressors=Regressors(names, X)) if names else data
        path = simulate(current, draw, row + 1 - data.lost, steps, rng)
        restored = data.transform.restore(path[None, :, None], data.values[[row]])
        return future.take(restored[0, -len(future.steps) :, 0], 0)

    path = PythonOp(forecast, len(shape))(pm.Normal(NOISE), *(graph[k] for k in [*inputs, *places]))
    dims = ("forecast_time", "series")[: len(shape)]
    pm.Deterministic(FORECAST, pt.specify_shape(path, shape), dims=dims)
