"""A compiled copy of ArviZ's diagnostics (Vehtari et al. 2021), which tests hold to ArviZ's own.

Importing ArviZ takes several times as long as a whole compiled fit, and it measures one quantity at
a time. So this copy tells whether a new fit has a problem to report, and measures large posteriors.
"""

import numpy as np
from scipy.special import ndtri

from bayests._typing import Floats
from bayests.kernels.convergence import by_rank, r_hat_and_ess
from bayests.results.summaries import sorted_quantiles

TAILS = (0.05, 0.95)
_BLOCK = 16  # quantities at a time, which stay in the processor's cache


def measurable(rows: Floats) -> bool:
    """Tell whether draws (quantity, chain, draw) are plain enough for `measure`."""
    enough = len(rows) > 0 and rows.shape[1] > 1 and rows.shape[2] >= 10
    return enough and bool(np.isfinite(rows).all())


def measure(rows: Floats) -> Floats:
    """Give R-hat, the Gelman-Rubin factor, bulk and tail ESS, and the MCSE of the mean and sd."""
    size = rows.shape[1] * 2 * (rows.shape[2] // 2)
    scores = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    with np.errstate(invalid="ignore", divide="ignore"):
        blocks = (rows[i : i + _BLOCK] for i in range(0, len(rows), _BLOCK))
        return np.vstack([_measure(np.ascontiguousarray(block), scores) for block in blocks])


def _halves(x: Floats) -> Floats:
    half = x.shape[2] // 2
    whole = np.delete(x, half, axis=2) if x.shape[2] % 2 else x
    return np.ascontiguousarray(whole, dtype=float).reshape(len(x), -1, half)


def _measure(x: Floats, scores: Floats) -> Floats:
    def ranked(values: Floats) -> Floats:
        flat = values.reshape(len(x), -1)
        return r_hat_and_ess(by_rank(flat, flat.argsort(axis=1), scores).reshape(values.shape))

    def ess(values: Floats) -> Floats:
        return r_hat_and_ess(_halves(values))[1]

    halves, size = _halves(x), x[0].size
    cuts = sorted_quantiles(np.sort(x.reshape(len(x), -1)), [0.5, *TAILS]).T[..., None, None]
    middle = np.median(halves, axis=(1, 2), keepdims=True) if x.shape[2] % 2 else cuts[0]
    (r_hat, bulk), folded = ranked(halves), ranked(np.abs(halves - middle))[0]
    squares = (x - x.mean(axis=(1, 2), keepdims=True)) ** 2
    variance = squares.mean(axis=(1, 2))
    relative = squares / variance[:, None, None]
    return np.column_stack(
        [
            np.maximum(r_hat, folded),
            r_hat_and_ess(x)[0],
            bulk,
            np.minimum(ess(x <= cuts[1]), ess(x <= cuts[2])),
            np.sqrt(variance * size / (size - 1) / ess(x)),
            np.sqrt(variance * relative.var(axis=(1, 2)) / ess(relative) / 4),
        ]
    )
