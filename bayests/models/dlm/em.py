"""The EM algorithm for a DLM's variances.

If N normal errors have the sd sigma, the derivative g of the log-likelihood by log sigma is the
expected sum of their squares over sigma^2, less N. So the EM step multiplies the variance by
1 + g / N (Koopman, 1993). Other parameters then climb the likelihood itself, as in ECME.
"""

from collections.abc import Mapping

import numpy as np

from bayests._typing import Floats
from bayests.core.parameters import Parameters
from bayests.errors import ConvergenceWarning, warn
from bayests.kernels.coordinates import constrain, unconstrain
from bayests.kernels.priors import LOWER, UPPER
from bayests.samplers.target import Likelihood

_MOST_STEPS, _CLIMB_EVERY = 20_000, 20
_SETTLED = 1e-7  # the rise of the log-likelihood in that many steps
_NUDGE = 1e-5


def em_step(likelihood: Likelihood, values: Floats, counts: Mapping[int, int]) -> Floats:
    """Give the next values. ``counts`` has the N of each free sd, by its position."""
    new = values.copy()
    for position, n in counts.items():
        step = _NUDGE * values * (np.arange(len(values)) == position)
        up, down = (likelihood.log_likelihood(values + x, likelihood.data) for x in (step, -step))
        new[position] *= np.sqrt(1 + (up - down) / (2 * _NUDGE * n))
    return new


def by_em(likelihood: Likelihood, parameters: Parameters, counts: Mapping[int, int]) -> Floats:
    """Iterate from the rough estimates until the likelihood stops rising."""
    from scipy import optimize

    layout = parameters.layout()
    space, values, height = layout.space, layout.guess.copy(), -np.inf
    counts = {position: n for position, n in counts.items() if position in space.free}
    others, sds = ~np.isin(space.free, list(counts)), list(counts)
    lower, upper = space.priors[sds, LOWER] * (1 + 1e-9), space.priors[sds, UPPER] * (1 - 1e-9)

    def moved(step: Floats) -> Floats:
        z, new = unconstrain(values.copy(), space), values.copy()
        z[others] += step
        constrain(z, space, new)
        new[sds] = values[sds]
        return new

    def loss(step: Floats) -> float:
        return -np.nan_to_num(likelihood.log_likelihood(moved(step), likelihood.data), nan=-1e100)

    for _ in range(_MOST_STEPS // _CLIMB_EVERY):
        for _ in range(_CLIMB_EVERY):
            values = em_step(likelihood, values, counts)
            values[sds] = values[sds].clip(lower, upper)
        if others.any():
            n = others.sum()
            values = moved(optimize.minimize(loss, np.zeros(n), bounds=[(-1, 1)] * n).x)
        height, before = likelihood.log_likelihood(values, likelihood.data), height
        if height - before < _SETTLED:
            return values
    warn(
        f"EM was still climbing after {_MOST_STEPS:,} steps, as it does toward a variance of 0. "
        'Use method="direct".',
        ConvergenceWarning,
    )
    return values
