"""The evidence and the updating of a definition whose state is hidden."""

import functools

import numpy as np

from bayests._typing import Draws, Floats, Rng
from bayests.core.marginal import Marginal
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.models.steps.batch import RandomBatched
from bayests.models.steps.derived import Derived
from bayests.models.steps.forecast import StepDynamics
from bayests.models.steps.innovations import is_standard
from bayests.models.steps.likelihood import as_parts
from bayests.models.steps.parameters import LAST_STATE
from bayests.models.steps.rows import joined, rows_of
from bayests.models.steps.symbols import substitute
from bayests.samplers.particles import log_likelihood

_PARTICLES = 512


def marginal(derived: Derived, data: Observations, parameters: Parameters) -> Marginal:
    """Estimate the likelihood by particles. As in the sampler's kernel, the prior comes with it."""
    trace, summaries = derived.trace, derived.summaries(data)
    rows, stop = rows_of(trace, data), len(data.y) - trace.lags

    def estimate(vectors: Floats, rng: Rng) -> Floats:
        dynamics = StepDynamics(derived, derived.point(data, parameters.named(vectors)), rows)
        cloud = dynamics.first((len(vectors), _PARTICLES), rng)
        logs = log_likelihood(dynamics, cloud, stop, rng, favour=0.0)
        return logs + derived.log_prior(summaries, vectors)

    return Marginal(parameters, estimate, estimated=True)


def advance(
    derived: Derived, data: Observations, draws: Draws, seen: int, rng: Rng
) -> tuple[Floats, Draws] | None:
    """See `ModelContract._advance`. The paths and their innovations grow with the data."""
    trace = derived.trace
    if not all(map(is_standard, trace.advance.innovations)):
        return None
    dynamics = StepDynamics(derived, derived.point(data, draws), rows_of(trace, data))
    cloud, total = draws[LAST_STATE][:, None], np.zeros(len(draws[LAST_STATE]))
    names = [*(one.value.name for one in trace.advance.innovations), *derived.path_names]
    batch, k, steps = (len(total), 1), len(trace.advance.innovations), []
    for t in range(seen - trace.lags, len(data.y) - trace.lags):
        now = dynamics.at(cloud, t)
        if now[trace.given["seen"]].any():
            total += derived.log_density(now, batch)[0][:, 0]
        drawn = _step(derived)(now, batch, rng)
        steps.append([*drawn[:k], *(now[part] for part in trace.state)])
        cloud = joined(drawn[k:], batch)
    paths = {
        name: np.concatenate([draws[name], *later], axis=1)
        for name, *later in zip(names, *steps, strict=True)
        if name in draws
    }
    return total, paths | {LAST_STATE: cloud[:, 0]}


@functools.lru_cache(maxsize=64)
def _step(derived: Derived) -> RandomBatched:
    """Give draws of the innovations, and then the parts of the next state that they make."""
    trace = derived.trace
    laws = {one.value: one.law for one in trace.advance.innovations}
    parts = substitute(as_parts(trace, trace.advance.given_noise), laws)
    return RandomBatched([*laws.values(), *parts])
