"""Running the chains of `var.kernels.chain`."""

import copy
import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Rng
from bayests.errors import DataError
from bayests.kernels.coordinates import constrain
from bayests.models.errors.part import PATHS, Errors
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
from bayests.models.var.kernels.scales import RowScales, regression_rows
from bayests.priors import InverseWishart
from bayests.samplers.chains import Chains
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import ParameterLayout

_MOST_TOGETHER = 100  # coefficients; beyond this, a pass over the equations is far cheaper
_MOST_PASSES = 20


class ScaleLaw(NamedTuple):
    """The law of the scales of the rows."""

    errors: Errors
    layout: ParameterLayout

    def start(self, Z: Floats, draws: int, rng: Rng) -> RowScales:
        """Start a chain with every scale at 1."""
        values, shape = self.layout.guess.copy(), (self.errors.paths, len(Z))
        constrain(self.layout.start(rng), self.layout.space, values)
        kinds, priors = (self.errors.student, self.errors.stochastic), self.layout.space.priors
        room = np.empty((draws, len(values))), np.empty((draws, *shape))
        return RowScales(Z.copy(), *kinds, priors.copy(), values, np.zeros(shape), *room)


def run(
    design: VARDesign, settings: Settings, law: ScaleLaw | None = None
) -> tuple[VARTrace, list[RowScales]]:
    """Give the draws of all chains, with one more axis in front, and those of any scales."""
    kernel_prior, table, layout = design.kernel_prior, design.table, design.hyperparameters.layout()
    scheme, shape = scheme_for(design, settings, law is not None), (settings.chains, settings.draws)
    n, k = len(table.mean), table.free.size
    trace = VARTrace(*(np.zeros((*shape, *rest)) for rest in ((n, k), (n, n), (3,), ())))
    shared = (kernel_prior, table, design.products(gaps=False), layout.space, scheme)
    with Chains(settings) as chains:
        arguments, scales = [], []
        for i, rng in enumerate(chains.rngs):
            wide = np.diag(design.scales**2 * np.exp(rng.uniform(-2, 2, n)))
            cov = wide if kernel_prior.nu < math.inf else kernel_prior.scale
            start = (layout.start(rng), layout.guess.copy(), cov, np.zeros((n, k)))
            own = copy.deepcopy(shared)  # Threads that share arrays fight over reference counts.
            scales += [law.start(regression_rows(table), settings.draws, rng)] if law else []
            room = VARTrace(*(values[i] for values in trace))
            arguments.append((*own, *start, room, scales[i] if law else None))
        chains.run(run_chain, arguments)
    if not (np.isfinite(trace.D).all() and np.isfinite(trace.cov).all()):
        raise DataError(
            "The regressors are too nearly collinear for so loose a prior. Lower the tightness, "
            "use fewer lags, or drop a series that the others determine."
        )
    return trace, scales


def sample(design: VARDesign, settings: Settings, law: ScaleLaw | None = None) -> Samples:
    """Run the chains, and name their draws."""
    (trace, scales), table, cov = run(design, settings, law), design.table, design.priors["cov"]
    stacked = trace.D
    stacked += table.mean[:, table.free]
    posterior = design.named(stacked)
    if isinstance(cov, InverseWishart):
        posterior["cov"] = trace.cov
    hyperparameters = design.hyperparameters.layout().split(trace.h)
    posterior |= hyperparameters | ({STACKED: stacked} if stacked.size else {})
    if isinstance(cov, InverseWishart):
        posterior |= cov._decomposed("cov", trace.cov)
    stats = {"acceptance_rate": trace.accepted} if hyperparameters else {}
    if law is None:
        return Samples(posterior, stats)
    posterior |= law.layout.split(np.array([own.kept_values for own in scales]))
    return Samples(posterior, stats, {PATHS: np.array([own.kept_paths for own in scales])})


def scheme_for(design: VARDesign, settings: Settings, scaled: bool = False) -> Scheme:
    """Choose the cheapest way to draw the coefficients."""
    n, k = len(design.table.mean), design.table.free.size
    moving, changing = bool(design.hyperparameters.drawn), design.table.cells.size > 0 or scaled
    plain = Scheme(TOGETHER, settings.tune, settings.thin, 0, np.empty((0, k, k)), np.empty((0, k)))
    if design.prior.conjugate:
        if settings.sampler == "gibbs" and not scaled:
            return plain
        method = EXACT if design.kernel_prior.nu < math.inf else TOGETHER
        return plain._replace(method=method, tune=settings.tune if moving or changing else 0)
    if moving or n * k <= _MOST_TOGETHER:
        return plain

    M, h = design.products(), design.hyperparameters.layout().guess
    scheme = plain._replace(method=BY_EQUATION, passes=_passes(design, M, h))
    if changing:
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
