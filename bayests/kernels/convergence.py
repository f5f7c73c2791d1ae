"""The loops in the diagnostics of Vehtari et al. (2021), for many quantities at once."""

import math

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel
from bayests.kernels.triangular import dot


@kernel
def by_rank(x: Floats, order: Ints, table: Floats) -> Floats:
    """Replace the values (quantity, value) by ``table[2 rank]``. Ties share their mean rank."""
    out, n = np.empty(x.shape), x.shape[1]
    for q in range(x.shape[0]):
        start = 0
        for i in range(n):
            if i == n - 1 or x[q, order[q, i + 1]] != x[q, order[q, i]]:
                for tied in range(start, i + 1):
                    out[q, order[q, tied]] = table[start + i]
                start = i + 1
    return out


@kernel
def _autocovariance(centred: Floats, lag: int) -> float:
    total = 0.0
    for chain in range(centred.shape[0]):
        total += dot(centred[chain], centred[chain, lag:], centred.shape[1] - lag)
    return total / centred.size


@kernel
def r_hat_and_ess(x: Floats) -> Floats:
    """Give the R-hat and the ESS (2, quantity) of draws (quantity, chain, draw).

    Geyer's sum of autocorrelations soon stops, so it is cheaper term by term than through an FFT.
    """
    chains, n = x.shape[1:]
    out, centred, ones = np.empty((2, x.shape[0])), np.empty((chains, n)), np.ones(n)
    for q in range(x.shape[0]):
        grand, between = 0.0, 0.0
        for chain in range(chains):
            mean = dot(x[q, chain], ones, n) / n
            for i in range(n):
                centred[chain, i] = x[q, chain, i] - mean
            between += (mean - grand) ** 2 * chain / (chain + 1)
            grand += (mean - grand) / (chain + 1)
        within = _autocovariance(centred, 0) * n / (n - 1)
        overall = within * (n - 1) / n + between / (chains - 1)
        even, odd = 1.0, 1 - (within - _autocovariance(centred, 1)) / overall
        time, least, lag = -1.0, math.inf, 2
        while lag < n - 2 and even + odd > 0:
            least = min(least, even + odd)
            time += 2 * least
            even = 1 - (within - _autocovariance(centred, lag)) / overall
            odd = 1 - (within - _autocovariance(centred, lag + 1)) / overall
            lag += 2
        time += even if even > 0 or even + odd >= 0 else 0.0
        out[0, q] = math.sqrt(overall / within)
        out[1, q] = centred.size / (max(time, 1 / math.log10(centred.size)) if overall else 1.0)
    return out
