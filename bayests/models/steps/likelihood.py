"""The log posterior of a whole series: the graph of one step, run over time and compiled."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numba
import pytensor
import pytensor.tensor as pt
from pytensor.graph import vectorize_graph

from bayests._typing import Floats
from bayests.models.steps.batch import compiled
from bayests.models.steps.laws import is_discrete
from bayests.models.steps.recursion import Values, fastest, looped, scanned
from bayests.models.steps.rows import size_of, split
from bayests.models.steps.scalar_code import NotScalarError
from bayests.models.steps.symbols import Tensor, placeholders_in, substitute, unchecked
from bayests.models.steps.tracing import Traced

type Runner = Callable[[Sequence[Tensor], Values, Values, Tensor], list[Tensor]]


class SeriesData(NamedTuple):
    """The data of the compiled functions. Its type is the same for every model and length."""

    summaries: Floats
    rows: Floats  # (column, time): those of `Traced.given`, end to end


class Unrolled(NamedTuple):
    """A whole series, given the parameters and the innovations."""

    states: list[Tensor]  # each part (time + 1, ...)
    terms: Tensor  # (time,): the log density of each value
    log_prior: Tensor  # of the innovations


def over_time(step: Sequence[Tensor], series: Mapping[Tensor, Tensor]) -> list[Tensor]:
    """Evaluate the graphs of a step at every time at once."""
    return vectorize_graph(list(step), {x: series[x] for x in placeholders_in(step) if x in series})


def as_parts(trace: Traced, graphs: Sequence[Tensor]) -> list[Tensor]:
    """Give the graphs of a state the types of its placeholders."""
    pairs = zip(graphs, trace.state, strict=True)
    return [pt.specify_shape(x.astype("float64"), part.type.shape) for x, part in pairs]


def unroll(trace: Traced, series: Values, run: Runner = scanned) -> Unrolled:
    """Run the model along ``series``, which holds `Traced.given` and the innovations of a step."""
    states, n = [], series[trace.given["value"]].shape[0]
    if trace.state:
        first, step = (
            unchecked(as_parts(trace, x.given_noise)) for x in (trace.start, trace.advance)
        )
        later = run(
            as_parts(trace, step),
            dict(zip(trace.state, as_parts(trace, first), strict=True)),
            series,
            n,
        )
        states = [pt.concatenate([x[None], rest]) for x, rest in zip(first, later, strict=True)]
    every = {**series, **{x: path[:-1] for x, path in zip(trace.state, states, strict=True)}}
    densities = unchecked([trace.log_density, *(x.log_density for x in trace.advance.innovations)])
    terms, *noise = over_time(densities, every)
    if run is fastest:
        with contextlib.suppress(NotScalarError):
            terms, *noise = looped(densities, {}, every, n)
    noise += unchecked([x.log_density for x in trace.start.innovations])
    return Unrolled(states, terms, sum((x.sum() for x in noise), pt.zeros((), "float64")))


def _posterior(trace: Traced) -> tuple[list[Tensor], Tensor, Unrolled]:
    """Give the inputs, the log prior and the rest, for one vector of all that is sampled.

    It holds the coordinates, the innovations of the start, and then those of each step in turn.
    """
    vector, summaries, rows = pt.dvector("vector"), pt.dvector("summaries"), pt.dmatrix("rows")
    priors, steps = trace.priors, [x.value for x in trace.advance.innovations]
    once = [*priors.coordinates.values(), *(x.value for x in trace.start.innovations)]
    series = split(rows.T, list(trace.given.values()))
    if steps:
        series |= split(vector[size_of(once) :].reshape((-1, size_of(steps))), steps)
    states, terms, log_noise = unroll(trace, {x: _shaped(z, x) for x, z in series.items()}, fastest)

    (log_prior,) = unchecked([priors.log_density])
    values = {}
    for name, value in priors.constrained.items():
        if is_discrete(value):  # Outside its range, it might be used as an index.
            value = pt.where(pt.isinf(log_prior), priors.initial[name], value)
        values[priors.values[name]] = value.astype("float64")
    outputs = substitute([log_prior + log_noise, terms, *states], values)
    inputs = split(vector, once) | split(summaries, list(trace.summaries))
    log_prior, terms, *states = substitute(outputs, inputs)
    return [vector, summaries, rows], log_prior, Unrolled(states, terms, log_noise)


def _shaped(rows: Tensor, like: Tensor) -> Tensor:
    return pt.specify_shape(rows, (None, *like.type.shape))


def kernel_of(trace: Traced) -> Callable[[Floats, SeriesData], float]:
    """Compile the log posterior of the coordinates, for `samplers.metropolis`."""
    inputs, log_prior, series = _posterior(trace)
    function = compiled(inputs, [log_prior, series.terms]).vm.jit_fn

    @numba.njit(nogil=True)
    def log_posterior(vector: Floats, data: SeriesData) -> float:
        log_prior, terms = function(vector, data.summaries, data.rows)
        return log_prior.item() + terms.sum()

    return log_posterior


def gradient_of(trace: Traced) -> Callable[[Floats, SeriesData], tuple[Any, ...]]:
    """Compile the log posterior, its gradient and the parts of the state, for NUTS."""
    inputs, log_prior, series = _posterior(trace)
    total = log_prior + series.terms.sum()
    slope = pytensor.grad(total, inputs[0], disconnected_inputs="ignore")
    function = compiled(inputs, [total, slope, *(series.states if trace.hidden else [])]).vm.jit_fn

    @numba.njit(nogil=True)
    def evaluate(vector: Floats, summaries: Floats, rows: Floats) -> tuple[Any, ...]:
        return function(vector, summaries, rows)

    return lambda vector, data: evaluate(vector, *data)
