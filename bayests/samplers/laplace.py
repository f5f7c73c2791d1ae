"""The normal approximation at the posterior's mode, in unconstrained coordinates.

Its draws are not corrected. Their importance weights are kept, and the diagnostics judge by them.
"""

from collections.abc import Callable

import numpy as np

from bayests._random import stream
from bayests._typing import Floats
from bayests.errors import InputError
from bayests.kernels.coordinates import constrain
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout, starting_point

_NO_PEAK = (
    "The posterior has no smooth peak for a normal approximation to follow: it is flat, or jumps, "
    'or is highest at an edge. Use sampler="auto".'
)
_MOST_ROUNDS = 50


def sample(likelihood: Likelihood, layout: ParameterLayout, settings: Settings) -> Samples:
    """Draw from the approximation, but for any points that the model rules out."""
    rng, shape = stream(settings.seed, "laplace"), (settings.chains, settings.draws)

    def log_likelihood(values: Floats) -> float:
        return likelihood.log_likelihood(values, likelihood.data)

    def log_posterior(z: Floats, values: Floats | None = None) -> float:
        values = layout.guess.copy() if values is None else values
        total = constrain(z, layout.space, values)
        total += log_likelihood(values) if total > -np.inf else 0.0
        return total if np.isfinite(total) else -np.inf

    starts = [
        starting_point(layout, layout, rng, log_likelihood)[0] for _ in range(max(shape[0], 4))
    ]
    mode, root = normal_at_mode(log_posterior, starts, layout.spread)
    noise, values = np.empty((*shape, mode.size)), np.tile(layout.guess, (*shape, 1))
    lp = np.full(shape, -np.inf)
    for _ in range(_MOST_ROUNDS):
        for at in map(tuple, np.argwhere(np.isinf(lp))):
            noise[at] = rng.standard_normal(mode.size)
            lp[at] = log_posterior(mode + root @ noise[at], values[at])
    if np.isinf(lp).any():
        raise InputError(_NO_PEAK)
    return Samples(layout.split(values), {"lp": lp, "log_weight": lp + (noise**2).sum(axis=2) / 2})


def normal_at_mode(
    log_density: Callable[[Floats], float], starts: list[Floats], spread: Floats
) -> tuple[Floats, Floats]:
    """Give the highest mode that the starts lead to, and a root of the inverse curvature there."""
    from scipy import optimize

    def climbed(z: Floats, axes: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = optimize.minimize(
                lambda u: -log_density(z + axes @ u), 0 * z, method="BFGS", jac="3-point"
            )
        return z + axes @ found.x

    root = 0.1 * np.diag(spread)
    mode = max((climbed(z, root) for z in starts), key=log_density)
    for step in (0.05, 0.02):  # The first pass finds the axes in which the second is accurate.
        curvature = _curvature(log_density, mode, step * root) / step**2
        if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 0:
            raise InputError(_NO_PEAK)
        root = root @ np.linalg.inv(np.linalg.cholesky(curvature)).T
        mode = climbed(mode, root)
    return mode, root


def _curvature(log_density: Callable[[Floats], float], z: Floats, steps: Floats) -> Floats:
    """Give minus the second differences along each pair of the columns of ``steps``."""
    top, found = log_density(z), np.empty(steps.shape)

    def bend(step: Floats) -> float:
        return 2 * top - log_density(z + step) - log_density(z - step)

    for i, j in zip(*np.triu_indices(len(z)), strict=True):
        a, b = steps[:, i], steps[:, j]
        found[i, j] = found[j, i] = (bend(a + b) - bend(a - b)) / 4
    return found
