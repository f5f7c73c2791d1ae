"""A quick screen that tells when a fit is clearly converged.

ArviZ gives every diagnostic that is reported. But importing it takes several times as long as a
whole compiled fit, so a fit calls it only if this screen leaves a doubt. The screen estimates the
same quantities (Vehtari et al. 2021), holds them to stricter limits, and is tested against ArviZ.
"""

import numpy as np
from scipy.special import ndtri

from bayests._typing import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
TAILS = (0.05, 0.95)


def clearly_converged(rows: Floats) -> bool:
    """Screen draws (quantity, chain, draw)."""
    if rows.shape[1] < 2 or rows.shape[2] < 50 or not np.isfinite(rows).all():
        return False
    with np.errstate(invalid="ignore", divide="ignore"):
        return all(
            r_hat < MAX_R_HAT - 1e-4 and min(bulk, tail) > 1.1 * MIN_ESS
            for r_hat, bulk, tail in map(estimates, rows)
        )


def estimates(draws: Floats) -> tuple[float, float, float]:
    """Give the rank-normalised R-hat, bulk ESS and tail ESS of draws (chain, draw)."""
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]])
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    tails = [_ess((halves <= cut).astype(float)) for cut in np.quantile(draws, TAILS)]
    return float(np.max([_r_hat(scores), _r_hat(folded)])), _ess(scores), float(np.min(tails))


def _normal_scores(x: Floats) -> Floats:
    _, position, ties = np.unique(x, return_inverse=True, return_counts=True)
    rank = ties.cumsum() - (ties - 1) / 2
    return ndtri((rank - 3 / 8) / (x.size + 1 / 4))[position].reshape(x.shape)


def _variances(x: Floats) -> tuple[float, float]:
    within = x.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / x.shape[1]) + x.mean(axis=1).var(ddof=1)


def _r_hat(x: Floats) -> float:
    within, overall = _variances(x)
    return np.sqrt(overall / within)


def _ess(x: Floats) -> float:
    n = x.shape[1]
    spectrum = np.fft.rfft(x - x.mean(axis=1, keepdims=True), 2 * n)
    autocovariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0))[:n] / n
    within, overall = _variances(x)
    rho = 1 - (within - autocovariance) / overall
    rho[0] = 1
    pairs = rho[: n - n % 2].reshape(-1, 2).sum(axis=1)
    cut = int(np.argmin(np.append(pairs[:-1], 0) > 0))
    time = 2 * np.minimum.accumulate(pairs[:cut]).sum() - 1 + np.maximum(rho[2 * cut], 0)
    return x.size / np.maximum(time, 1 / np.log10(x.size))
