"""Running the shared samplers on a derived posterior."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from bayests._limits import check_paths
from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.models.steps.checks import check_finite, indices_explained
from bayests.models.steps.derived import Derived
from bayests.models.steps.likelihood import SeriesData
from bayests.models.steps.parameters import COORDINATES, LAST_STATE, DefinedParameters
from bayests.models.steps.rows import joined, size_of, split
from bayests.models.steps.symbols import Shape
from bayests.samplers import compiled
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout


def sample(
    derived: Derived, data: Observations, parameters: DefinedParameters, settings: Settings
) -> Samples:
    """Sample the coordinates, and give the draws their names."""
    trace, series = derived.trace, derived.series_data(data)
    times = series.rows.shape[1]
    noise = {x.value.name: x.value.type.shape for x in trace.start.innovations}
    noise |= {x.value.name: (times, *x.value.type.shape) for x in trace.advance.innovations}
    quiet = np.zeros(sum(map(math.prod, noise.values())))

    def log_density(vector: Floats) -> float:
        if settings.sampler == "nuts":
            return float(derived.gradient(np.append(vector, quiet), series)[0])
        return derived.kernel(vector, series)

    if trace.hidden:
        check_paths(settings.chains * settings.draws * settings.thin, times, size_of(trace.state))
    with indices_explained():
        layout = _with_finite_guess(derived, data, parameters, log_density)
    if settings.sampler == "nuts":
        samples = _nuts(derived, series, layout, noise, settings)
    else:
        samples = compiled.sample(Likelihood(derived.kernel, series), layout, settings)

    latent = dict(samples.posterior)
    vectors, shape = latent.pop(COORDINATES), (settings.chains, settings.draws)
    draws = parameters.named(vectors.reshape(math.prod(shape), layout.guess.size))
    found = {k: draws[k].reshape(*shape, *draws[k].shape[1:]) for k in parameters.drawn}
    if trace.hidden:
        found[LAST_STATE] = latent.pop(LAST_STATE)
    return Samples(found, samples.stats, latent)


def _nuts(
    derived: Derived,
    series: SeriesData,
    layout: ParameterLayout,
    noise: dict[str, Shape],
    settings: Settings,
) -> Samples:
    """Sample the coordinates and the innovations, and keep any hidden states with them."""
    from bayests.samplers import nuts

    trace, d, times = derived.trace, layout.guess.size, series.rows.shape[1]
    first, later = ([x.value for x in one.innovations] for one in (trace.start, trace.advance))
    shapes: dict[str, Shape] = {COORDINATES: (d,), **noise}
    if trace.hidden:
        paths = zip(derived.path_names, trace.state, strict=True)
        shapes |= {name: (times, *part.type.shape) for name, part in paths}
        shapes[LAST_STATE] = (size_of(trace.state),)

    def kept(vector: Floats) -> list[Floats]:
        if not trace.hidden:
            return [vector]
        steps = vector[d + size_of(first) :].reshape(times, size_of(later))
        innovations = split(vector[d:], first) | split(steps, later)
        parts = derived.gradient(vector, series)[2:]
        last = joined([part[-1] for part in parts], ())
        return [vector[:d], *innovations.values(), *(part[:-1] for part in parts), last]

    def log_density(vector: Floats) -> tuple[float, Floats]:
        height, slope, *_ = derived.gradient(vector, series)
        return height, slope

    n = sum(map(math.prod, noise.values()))
    centre, spread = np.append(layout.guess, np.zeros(n)), np.append(layout.spread, np.ones(n))
    return nuts.sample_density(log_density, centre, spread, kept, shapes, settings)


def _with_finite_guess(
    derived: Derived,
    data: Observations,
    parameters: DefinedParameters,
    log_density: Callable[[Floats], float],
) -> ParameterLayout:
    """Move the start to the best draw from the priors, if PyMC's own point has no density."""
    layout = parameters.layout()
    if np.isfinite(log_density(layout.guess)):
        return layout
    candidates = parameters.candidates()[0]
    heights = np.array([log_density(vector) for vector in candidates])
    if not np.isfinite(heights).any():
        check_finite(derived, data, parameters.named(candidates))
        raise InputError(
            "The density is not finite at the start, nor at any other parameters tried. Check the "
            "arguments of the distributions in start and advance."
        )
    best = np.where(np.isfinite(heights), heights, -np.inf).argmax()
    return dataclasses.replace(layout, guess=candidates[best])
