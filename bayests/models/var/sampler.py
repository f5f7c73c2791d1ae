"""Running the chains of `var.kernels.chain`."""

import copy
import math

import numpy as np

from bayests._typing import Floats
from bayests.errors import DataError
from bayests.models.var.design import STACKED, VARDesign
from bayests.models.var.kernels.chain import (
    BY_EQUATION,
    EXACT,
    TOGETHER,
    Scheme,
    VARTrace,
    run_chain,
)
from bayests.models.var.kernels.posterior import collapse
from bayests.priors import InverseWishart
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings

_MOST_TOGETHER = 100  # coefficients; beyond this, a pass over the equations is far cheaper
_MOST_PASSES = 20


def run(design: VARDesign, settings: Settings) -> VARTrace:
    """Give the draws of all chains, with one more axis in front."""
    kernel_prior, table, layout = design.kernel_prior, design.table, design.hyperparameters.layout()
    scheme, shape = scheme_for(design, settings), (settings.chains, settings.draws)
    n, k = len(table.mean), table.free.size
    trace = VARTrace(*(np.zeros((*shape, *rest)) for rest in ((n, k), (n, n), (3,), ())))
    shared = (kernel_prior, table, design.products(gaps=False), layout.space, scheme)
    with Chains(settings) as chains:
        arguments = []
        for i, rng in enumerate(chains.rngs):
            wide = np.diag(design.scales**2 * np.exp(rng.uniform(-2, 2, n)))
            cov = wide if kernel_prior.nu < math.inf else kernel_prior.scale
            start = (layout.start(rng), layout.guess.copy(), cov, np.zeros((n, k)))
            own = copy.deepcopy(shared)  # Threads that share arrays fight over reference counts.
            arguments.append((*own, *start, VARTrace(*(values[i] for values in trace))))
        chains.run(run_chain, arguments)
    if not (np.isfinite(trace.D).all() and np.isfinite(trace.cov).all()):
        raise DataError(
            "The regressors are too nearly collinear for so loose a prior. Lower the tightness, "
            "use fewer lags, or drop a series that the others determine."
        )
    return trace


def sample(design: VARDesign, settings: Settings) -> Samples:
    """Run the chains, and name their draws."""
    trace, table, cov = run(design, settings), design.table, design.priors["cov"]
    stacked = trace.D
    stacked += table.mean[:, table.free]
    posterior = design.named(stacked)
    if isinstance(cov, InverseWishart):
        posterior["cov"] = trace.cov
    hyperparameters = design.hyperparameters.layout().split(trace.h)
    posterior |= hyperparameters | ({STACKED: stacked} if stacked.size else {})
    if isinstance(cov, InverseWishart):
        posterior |= cov._decomposed("cov", trace.cov)
    return Samples(posterior, {"acceptance_rate": trace.accepted} if hyperparameters else {})


def scheme_for(design: VARDesign, settings: Settings) -> Scheme:
    """Choose the cheapest way to draw the coefficients."""
    n, k = len(design.table.mean), design.table.free.size
    moving, gaps = bool(design.hyperparameters.drawn), design.table.cells.size > 0
    plain = Scheme(TOGETHER, settings.tune, settings.thin, 0, np.empty((0, k, k)), np.empty((0, k)))
    if design.prior.conjugate:
        if settings.sampler == "gibbs":
            return plain
        method = EXACT if design.kernel_prior.nu < math.inf else TOGETHER
        return plain._replace(method=method, tune=settings.tune if moving or gaps else 0)
    if moving or n * k <= _MOST_TOGETHER:
        return plain

    M, h = design.products(), design.hyperparameters.layout().guess
    scheme = plain._replace(method=BY_EQUATION, passes=_passes(design, M, h))
    if gaps:
        return scheme
    bases, roots = np.empty((n, k, k)), np.empty((n, k))
    for j in range(n):
        white = np.linalg.inv(np.linalg.cholesky(design.precision(h, j)))
        roots[j], vectors = np.linalg.eigh(white @ M[:k, :k] @ white.T)
        bases[j] = vectors.T @ white
    # An eigenvalue is known only to within rounding of the largest.
    usable = (1e-16 * roots[:, -1] < 1e-5 * (design.scales**2 + roots[:, 0])).all()
    return scheme._replace(bases=bases, roots=np.maximum(roots, 0)) if usable else scheme


def _passes(design: VARDesign, M: Floats, h: Floats) -> int:
    """Pass more often the better one equation's shocks are told by the others'."""
    kernel_prior = design.kernel_prior
    S = kernel_prior.scale
    if kernel_prior.nu < math.inf:
        rough = kernel_prior._replace(
            conjugate=True, sd=kernel_prior.sd[:1] / kernel_prior.s[0], s=np.ones(1)
        )
        S = collapse(rough, M, design.rows, h, S, False)[3]
    unexplained = np.nan_to_num(np.min(1 / (np.diag(S) * np.diag(np.linalg.inv(S)))))
    return int(np.clip(np.ceil(0.5 / max(unexplained, 1e-6)), 1, _MOST_PASSES))
