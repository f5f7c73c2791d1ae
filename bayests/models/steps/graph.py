"""The PyMC model of a definition: its own priors, any innovations, and the observed series."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.compile import SharedVariable
from pytensor.graph import ancestors

from bayests._typing import Ints
from bayests.core.parameters import PriorLike
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.models.steps.derived import Derived
from bayests.models.steps.innovations import Innovation, is_standard
from bayests.models.steps.likelihood import as_parts, over_time, unroll
from bayests.models.steps.parameters import LAST_STATE
from bayests.models.steps.recursion import scanned
from bayests.models.steps.rows import complete_rows, rows_of
from bayests.models.steps.symbols import Tensor, substitute
from bayests.models.steps.tracing import Definition, Traced, run


def build(
    definition: Definition,
    priors: Mapping[str, PriorLike],
    derived: Derived,
    data: Observations,
    modelled: Ints,
    with_states: bool,
) -> pm.Model:
    """Run the definition on the training series, and add the rest of the model to its priors."""
    trace, y = derived.trace, pt.constant(complete_rows(data))
    model, _ = run(definition, priors, y)
    own = {
        x: model[x.name]
        for x in ancestors(trace.summaries.values())
        if isinstance(x, SharedVariable) and x.name in model.named_vars
    }
    summaries = substitute(list(trace.summaries.values()), {trace.y: y, **own})
    variables = dict(zip(trace.summaries, summaries, strict=True))
    variables |= {x: model[name] for name, x in trace.priors.values.items()}
    variables = {x: variable.astype("float64") for x, variable in variables.items()}

    rows = {x: pt.constant(values) for x, values in rows_of(trace, data).items()}
    n = len(data.y) - trace.lags
    # Whole series of innovations stand where the placeholders of one step did.
    noise = {
        one.value: pt.tensor(shape=(n, *one.value.type.shape)) for one in trace.advance.innovations
    }
    with model:
        model.add_coord("time", plain_times(data.times[modelled]))
        model.add_coord("state_time", plain_times(data.times[trace.lags :]))
        if data.multivariate:
            model.add_coord("series", data.names)
        for one in trace.start.innovations:
            variables[one.value] = _add_innovation(one, variables, ())
        for one in trace.advance.innovations:
            variables[noise[one.value]] = _add_innovation(one, variables, (n,))
        if trace.state and (with_states or trace.hidden):
            _add_states(derived, rows | noise, variables)
        _add_series(trace, data, rows | noise, variables, modelled - trace.lags)
    return model


def _add_innovation(
    one: Innovation, variables: Mapping[Tensor, Tensor], times: tuple[int, ...]
) -> Tensor:
    if not is_standard(one):  # `_add_states` adds its density.
        return pm.Flat(one.value.name, shape=(*times, *one.value.type.shape))
    (law,) = substitute([one.law], variables)
    return pm.modelcontext(None).register_rv(
        change_dist_size(law, times, expand=True), one.value.name
    )


def _add_states(
    derived: Derived, series: Mapping[Tensor, Tensor], variables: Mapping[Tensor, Tensor]
) -> None:
    trace = derived.trace
    parts = unroll(trace, series).states
    every = {**series, **{x: part[:-1] for x, part in zip(trace.state, parts, strict=True)}}
    for dynamics, steps in ((trace.start, {}), (trace.advance, every)):
        for one in dynamics.innovations:
            if not is_standard(one):
                (density,) = substitute(over_time([one.log_density], steps), variables)
                pm.Potential(f"{one.value.name}_density", density)
    paths = substitute(parts, variables)
    for name, path in zip(derived.path_names, paths, strict=True):
        pm.Deterministic(name, path[:-1], dims="state_time" if path.ndim == 1 else None)
    if trace.hidden:
        pm.modelcontext(None).add_coord("state", derived.state_labels)
        last = pt.concatenate([path[-1].ravel() for path in paths])
        pm.Deterministic(LAST_STATE, last, dims="state")


def _add_series(
    trace: Traced,
    data: Observations,
    series: Mapping[Tensor, Tensor],
    variables: Mapping[Tensor, Tensor],
    kept: Ints,
) -> None:
    """Add ``y``, whose log density has a term for each time, and whose draws are whole series."""
    value, past, lags = trace.given["value"], trace.given["past"], trace.lags
    filled, first = series[value], data.y[:lags]

    def logp(y: Tensor, *arguments: Tensor) -> Tensor:
        whole = filled[kept].set(y)
        history = pt.concatenate([first, whole])
        positions = np.arange(lags, len(data.y))[:, None] - 1 - np.arange(lags)
        terms = unroll(trace, {**series, value: whole, past: history[positions]}).terms
        return substitute([terms[kept]], dict(zip(variables, arguments, strict=True)))[0]

    def dist(*arguments: Tensor) -> Tensor:
        simulated = _simulated(trace, series, pt.constant(first[::-1].copy()))[kept]
        return substitute([simulated], dict(zip(variables, arguments, strict=False)))[0]

    def support_point(*_: Tensor) -> Tensor:
        return filled[kept]

    cores = [
        f"({','.join(f'n{i}_{axis}' for axis in range(x.ndim))})" for i, x in enumerate(variables)
    ]
    pm.CustomDist(
        "y",
        *variables.values(),
        dist=dist,
        logp=logp,
        support_point=support_point,
        signature=f"{','.join(cores)}->({'t,k' if data.multivariate else 't'})",
        observed=filled.data[kept],
        dims=("time", "series") if data.multivariate else "time",
    )


def _simulated(trace: Traced, series: Mapping[Tensor, Tensor], first_past: Tensor) -> Tensor:
    """Simulate the whole series, given the parameters and the innovations."""
    value, past = trace.given["value"], trace.given["past"]
    drawn = pt.specify_shape(trace.law.reshape(value.type.shape), value.type.shape).astype(
        "float64"
    )
    first = dict(zip(trace.state, as_parts(trace, trace.start.given_noise), strict=True))
    step = substitute(as_parts(trace, trace.advance.given_noise), {value: drawn})
    if trace.lags:
        first[past] = first_past
        step.append(pt.specify_shape(pt.concatenate([drawn[None], past[:-1]]), past.type.shape))
    return scanned([*step, drawn], first, series, series[value].shape[0])[-1]
