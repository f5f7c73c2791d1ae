"""The marginal likelihood of a VAR under a conjugate prior."""

import itertools
import math

import numpy as np
from scipy import optimize, special

from bayests._typing import Floats
from bayests.kernels.coordinates import constrain
from bayests.models.var.design import VARDesign
from bayests.models.var.kernels.posterior import collapse

_STEP = 0.8  # of the grid over the hyperparameters, in posterior sds
_DEPTH = 14.0  # how far below its top the log density is followed


def log_marginal_likelihood(design: VARDesign) -> float:
    """Integrate out the coefficients and cov exactly, and any hyperparameters on a grid."""
    kernel_prior, M, layout = (
        design.kernel_prior,
        design.products(),
        design.hyperparameters.layout(),
    )
    n, rows, fixed_cov = len(kernel_prior.scale), design.rows, kernel_prior.nu == math.inf
    log_determinant = np.linalg.slogdet(kernel_prior.scale)[1]
    if fixed_cov:
        constant = -rows / 2 * (n * math.log(2 * math.pi) + log_determinant)
    else:
        gammas = [special.multigammaln((kernel_prior.nu + more) / 2, n) for more in (rows, 0)]
        constant = gammas[0] - gammas[1] - n * rows / 2 * math.log(math.pi)
        constant += kernel_prior.nu / 2 * log_determinant

    def density(z: Floats) -> float:
        h = layout.guess.copy()
        total = constrain(z, layout.space, h)
        total += collapse(kernel_prior, M, rows, h, kernel_prior.scale, fixed_cov)[0]
        return total if math.isfinite(total) else -math.inf

    d = layout.spread.size
    if not d:
        return float(constant + density(np.empty(0)))
    mode = optimize.minimize(lambda z: -density(z), layout.centre, method="Powell").x
    top = density(mode)
    bends = [2 * top - density(mode + e) - density(mode - e) for e in 0.02 * np.eye(d)]
    steps = _STEP * 0.02 / np.sqrt(np.maximum(bends, 0.02**2))

    # The trapezoid rule, spreading out from the mode for as long as there is any mass.
    found, frontier = {(0,) * d: top}, [(0,) * d]
    while frontier:
        node = frontier.pop()
        for axis, move in itertools.product(range(d), (-1, 1)):
            near = (*node[:axis], node[axis] + move, *node[axis + 1 :])
            if near not in found:
                found[near] = density(mode + steps * near)
                if found[near] > top - _DEPTH:
                    frontier.append(near)
    return float(constant + special.logsumexp(list(found.values())) + np.log(steps).sum())
