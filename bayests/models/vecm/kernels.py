"""The posterior of a cointegrating space, with every coefficient integrated out.

In the coordinates of the canonical correlations, an orthonormal basis B (m, r) of the space has,
against the uniform law, a density in proportion to

    |B' H B|^power |I - B' diag(roots) B|^(-N / 2)

or, if the covariance is known, to |B' H B|^power exp(trace(B' diag(roots) B) / 2). It moves by
rotations in the planes of two coordinates, which keep it orthonormal.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, leaf_kernel
from bayests.kernels.metropolis import DONE, STOP, copy_into


class Spaces(NamedTuple):
    """The density's constants."""

    roots: Floats  # (m,), falling
    H: Floats  # (m, m)
    power: float
    N: float  # infinite if the covariance is known


@leaf_kernel
def _log_determinant(S: Floats) -> float:
    """Eliminate in the lower triangle, which is spoilt."""
    total = 0.0
    for k in range(len(S)):
        total += math.log(S[k, k])
        for i in range(k + 1, len(S)):
            for j in range(k + 1, i + 1):
                S[i, j] -= S[i, k] * S[j, k] / S[k, k]
    return total


@leaf_kernel
def log_density(B: Floats, law: Spaces, S: Floats) -> float:
    """Evaluate the log density, with S (r, r) to work in."""
    (m, r), total = B.shape, 0.0
    for i in range(r):
        for j in range(i + 1):
            inner = 0.0
            for k in range(m):
                inner += B[k, i] * law.roots[k] * B[k, j]
            S[i, j] = (i == j) - inner
        total += 0.5 * (1 - S[i, i])
    if math.inf > law.N:
        total = -0.5 * law.N * _log_determinant(S)
    for i in range(r if law.power else 0):
        S[i] = 0.0
        for k in range(m):
            inner = 0.0
            for other in range(m):
                inner += law.H[k, other] * B[other, i]
            for j in range(i + 1):
                S[i, j] += inner * B[k, j]
    return total + law.power * _log_determinant(S) if law.power else total


@leaf_kernel
def _rotate(B: Floats, i: int, j: int, cos: float, sin: float) -> None:
    for k in range(B.shape[1]):
        B[i, k], B[j, k] = cos * B[i, k] - sin * B[j, k], sin * B[i, k] + cos * B[j, k]


@kernel
def _sweep(B: Floats, lp: float, law: Spaces, heat: float, S: Floats, rng: Rng) -> float:
    """Try a rotation between each leading coordinate and each other, at a power of the density."""
    m, r = B.shape
    for i in range(r):
        for j in range(r, m):
            curvature = law.roots[i] - law.roots[j]
            curvature *= law.N / (1 - law.roots[i]) if math.inf > law.N else 1.0
            # The peak may be a needle on a slope that is a power law, so steps come in all sizes.
            power = -0.5 * min(2 * rng.random(), 1.0)
            angle = 2.4 * rng.standard_normal() * (1 + heat * curvature) ** power
            cos, sin = math.cos(angle), math.sin(angle)
            _rotate(B, i, j, cos, sin)
            new = log_density(B, law, S)
            if rng.standard_exponential() > heat * (lp - new):
                lp = new
            else:
                _rotate(B, i, j, cos, -sin)
    return lp


@kernel
def run_chain(
    B: Floats, law: Spaces, heats: Floats, thin: int, out: Floats, rng: Rng, pulse: Ints
) -> None:
    """Fill ``out`` (draw, m r), after a warm-up from B through rising powers of the density.

    Steps that suit a sharp posterior would never reach it from a dispersed start.
    """
    S = np.empty((B.shape[1], B.shape[1]))
    lp = log_density(B, law, S)
    for iteration in range(-heats.size, len(out) * thin):
        if pulse[STOP]:
            return
        for _ in range(8 if iteration >= 0 else 2):
            lp = _sweep(B, lp, law, 1.0 if iteration >= 0 else heats[iteration], S, rng)
        if iteration >= 0:
            copy_into(B.reshape(-1), out[iteration // thin])
        pulse[DONE] += 1


@kernel
def anneal(B: Floats, law: Spaces, heats: Floats, rng: Rng) -> float:
    """Carry a uniform B through rising powers of the density, from 0 to 1 (Neal, 2001).

    Gives the log of an unbiased estimate of the density's mean.
    """
    S = np.empty((B.shape[1], B.shape[1]))
    lp, total = log_density(B, law, S), 0.0
    for k in range(1, heats.size):
        total += (heats[k] - heats[k - 1]) * lp
        lp = _sweep(B, lp, law, heats[k], S, rng)
    return total
