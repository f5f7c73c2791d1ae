"""Metropolis-Hastings with Hamiltonian proposals, for a likelihood that has a gradient.

Warm-up runs in lengthening stages. After each, the metric is refitted to the draws of all chains
and to their gradients, which tell the posterior's shape long before the draws alone do.
"""

import numpy as np

from bayests._typing import Floats
from bayests.kernels import hamiltonian as compiled
from bayests.kernels.closures import bind
from bayests.kernels.convergence import r_hat_and_ess
from bayests.kernels.hamiltonian import BoundGradient, Flow, HamiltonianTrace
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout, starting_point

_STAGES = ((0.02, 6), (0.03, 6), (0.05, 8), (0.1, 8), (0.2, 12), (0.45, 12))  # share, most steps
_MOST_STEPS, _MOST_REPEATS = 64, 4
_WANTED = 0.2  # effective draws in an iteration


def sample(likelihood: Likelihood, layout: ParameterLayout, settings: Settings) -> Samples:
    """Run the chains."""
    data, space = likelihood.data, layout.space
    with Chains(settings) as chains:
        points = [
            starting_point(layout, layout, rng, lambda x: likelihood.log_likelihood(x, data))
            for rng in chains.rngs
        ]
        gradients = [bound_gradient(likelihood, layout) for _ in points]
        for z, values in points:
            z[layout.shears[:, 0]] -= np.log1p(-values[layout.shears[:, 1]])
        root, steps = np.diag(0.1 * layout.spread), np.full((settings.chains, 1), 0.1)

        def advance(length: int, most: int, adapting: bool, thin: int = 1) -> HamiltonianTrace:
            how = (layout.shears, most, adapting, 1 if adapting else repeats)
            widths = (len(root), len(root), layout.guess.size, 2)
            trace = HamiltonianTrace(
                *(np.zeros((settings.chains, length, width)) for width in widths)
            )
            arguments = [
                (gradient, space, *point, Flow(root, step, *how), thin, HamiltonianTrace(*own))
                for gradient, point, step, *own in zip(
                    gradients, points, steps, *trace, strict=True
                )
            ]
            chains.run(compiled.run_chain, arguments)
            return trace

        left, repeats = settings.tune, 1
        for stage, (share, most) in enumerate(_STAGES):
            if (length := int(share * settings.tune)) >= 8:
                trace, left = advance(length, most, True), left - length
                kept = slice(length // 2 if stage < 3 else 0, None)
                root = _metric(trace.z[:, kept], trace.slopes[:, kept], root, dense=stage >= 2)
                steps[:], repeats = 0.5, _repeats(trace.z)
        advance(left, _MOST_STEPS, True)
        steps[:] = np.exp(np.log(steps).mean())
        trace = advance(settings.draws, _MOST_STEPS, False, settings.thin)
    lp, acceptance = (trace.stats[..., k].copy() for k in (compiled.LP, compiled.ACCEPTANCE))
    return Samples(layout.split(trace.values), {"lp": lp, "acceptance_rate": acceptance})


def bound_gradient(likelihood: Likelihood, layout: ParameterLayout) -> BoundGradient:
    """Bind a model's gradient for one chain."""
    values, slopes = layout.guess.copy(), np.zeros(layout.guess.size)
    return BoundGradient(values, slopes, bind(likelihood.gradient, values, likelihood.data, slopes))


def _repeats(z: Floats) -> int:
    """Give as many trajectories to an iteration as the slowest coordinate of z seems to need."""
    rows = np.moveaxis(z, -1, 0)
    distances = np.abs(rows - np.median(rows, axis=(1, 2), keepdims=True))
    ess = np.nanmin(r_hat_and_ess(np.ascontiguousarray(distances))[1], initial=z[..., 0].size)
    wanted = _WANTED * (1.5 if len(rows) > 100 else 1)  # Among many R-hats, one fails by chance.
    return int(np.clip(np.ceil(wanted * z[..., 0].size / max(ess, 1)), 1, _MOST_REPEATS))


def _metric(z: Floats, slopes: Floats, last: Floats, dense: bool) -> Floats:
    """Give a root of the geometric mean of cov(z) and inv(cov(slopes)), from (chain, draw, d)."""
    z, slopes = (np.vstack(list(x - x.mean(axis=1, keepdims=True))) for x in (z, slopes))
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.sqrt(z.std(axis=0) / slopes.std(axis=0))
    if not (np.isfinite(scale) & (scale > 0)).all():  # No chain has moved.
        return 0.3 * last
    if not dense:
        return np.diag(scale)
    (n, d), z, slopes = z.shape, z / scale, slopes * scale
    spread, stiffness = ((x.T @ x + 0.2 * d * np.eye(d)) / n for x in (z, slopes))
    L = np.linalg.cholesky(stiffness)
    sizes, axes = np.linalg.eigh(L.T @ spread @ L)
    return np.ascontiguousarray(scale[:, None] * np.linalg.solve(L.T, axes * sizes**0.25))
