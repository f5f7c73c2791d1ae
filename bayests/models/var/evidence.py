"""The marginal likelihood of a VAR."""

import itertools
import math

import numpy as np
from scipy import optimize, special

from bayests._typing import Floats
from bayests.core.marginal import Marginal, pointwise
from bayests.core.parameters import Parameters
from bayests.kernels.coordinates import constrain
from bayests.models.var.design import VARDesign, VarParameters
from bayests.models.var.kernels.posterior import collapse

_STEP = 0.8  # of the grid over the hyperparameters, in posterior sds
_DEPTH = 14.0  # how far below its top the log density is followed


def marginal(design: VARDesign, plain: Parameters) -> Marginal:
    """Integrate the coefficients out, and under a conjugate prior cov too.

    ``plain`` are the model's other parameters: cov, and any hyperparameters that have a prior.
    """
    prior, M, rows, hyper = (
        design.kernel_prior,
        design.products(),
        design.rows,
        design.hyperparameters,
    )
    n, k = len(prior.scale), design.table.free.size

    def given_cov(h: Floats, cov: Floats) -> float:
        total = collapse(prior, M, rows, h, cov, True)[0]
        if not prior.conjugate:
            total -= np.trace(np.linalg.solve(cov, M[k:, k:])) / 2
        return total - rows / 2 * np.linalg.slogdet(2 * math.pi * cov)[1]

    fixed = {name: entry for name, entry in hyper.own.items() if name not in hyper.drawn}
    entries = {name: fixed.get(name) or plain.own[name] for name in hyper.own}
    if prior.nu == math.inf:
        return Marginal(Parameters(entries), pointwise(lambda h, _: given_cov(h, prior.scale)))
    if not prior.conjugate:
        both, end = Parameters(entries | {"cov": plain.own["cov"]}), len(entries)
        return Marginal(
            both, pointwise(lambda x, _: given_cov(x[:end], x[end : end + n * n].reshape(n, n)))
        )
    gammas = [special.multigammaln((prior.nu + more) / 2, n) for more in (rows, 0)]
    constant = gammas[0] - gammas[1] - n * rows / 2 * math.log(math.pi)
    constant += prior.nu / 2 * np.linalg.slogdet(prior.scale)[1]
    return Marginal(
        Parameters(entries),
        pointwise(lambda h, _: constant + collapse(prior, M, rows, h, prior.scale, False)[0]),
    )


def log_marginal_likelihood(parameters: VarParameters) -> float:
    """Under a conjugate prior, integrate any hyperparameters out too, on a grid."""
    layout, rng = parameters.design.hyperparameters.layout(), np.random.default_rng(0)
    log_likelihood = marginal(parameters.design, parameters.plain).log_likelihood

    def density(z: Floats) -> float:
        h = layout.guess.copy()
        total = constrain(z, layout.space, h) + log_likelihood(h[None], rng)[0]
        return total if math.isfinite(total) else -math.inf

    d = layout.spread.size
    if not d:
        return float(density(np.empty(0)))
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
    return float(special.logsumexp(list(found.values())) + np.log(steps).sum())
