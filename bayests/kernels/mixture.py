"""A mixture of Student laws, as the independence proposal of Metropolis-Hastings.

The mixture describes normal scores. A broken line turns each score into its coordinate, which takes
out the skew of, say, the logarithm of a scale that may be near zero.
"""

import math
from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints, Rng
from bayests.kernels.compiler import kernel, vectorised_kernel

SCORES = np.linspace(-2.4, 2.4, 13)
"""Where the lines break. Beyond these, the outer pieces go on."""

_LOWEST, _GAP, _PIECES = SCORES[0], SCORES[1] - SCORES[0], SCORES.size - 1


class Mixture(NamedTuple):
    """K components in d dimensions."""

    weights: Floats  # (K,)
    means: Floats  # (K, d)
    roots: Floats  # (K, d, d): lower Cholesky factors of the scale matrices
    inverse_roots: Floats  # (K, d, d)
    dof: Ints  # (K,): chosen so that dof + d is even, and the density needs no logarithm
    heights: Floats  # (K,): weight times the density at the mean, up to a common factor
    knots: Floats  # (d, 13): each coordinate at the SCORES


@kernel
def log_mixture(z: Floats, mixture: Mixture) -> float:
    """Evaluate the log density, up to a constant."""
    total, scores, stretch, knots = 0.0, np.empty(z.size), 1.0, mixture.knots
    for i in range(z.size):
        piece = 0
        for j in range(1, _PIECES):
            piece += z[i] >= knots[i, j]
        rise = knots[i, piece + 1] - knots[i, piece]
        scores[i] = _LOWEST + _GAP * (piece + (z[i] - knots[i, piece]) / rise)
        stretch *= _PIECES * rise / (knots[i, _PIECES] - knots[i, 0])
    for k in range(mixture.weights.size):
        distance = 0.0
        for i in range(z.size):
            u = 0.0
            for j in range(i + 1):
                u += mixture.inverse_roots[k, i, j] * (scores[j] - mixture.means[k, j])
            distance += u * u
        dof = mixture.dof[k]
        total += mixture.heights[k] * (dof / (dof + distance)) ** ((dof + z.size) // 2)
    return math.log(total / stretch)


@kernel
def displace(centre: Floats, root: Floats, scale: float, rng: Rng, out: Floats) -> None:
    """Draw ``out`` from N(centre, scale^2 root root'), for a lower triangular root."""
    for i in range(out.size):
        out[i] = centre[i]
    for j in range(out.size):
        noise = scale * rng.standard_normal()
        for i in range(j, out.size):
            out[i] += root[i, j] * noise


@kernel
def draw_mixture(mixture: Mixture, rng: Rng, out: Floats) -> None:
    """Draw ``out`` from the mixture."""
    k, u = 0, rng.random() - mixture.weights[0]
    while u > 0 and k < mixture.weights.size - 1:
        k += 1
        u -= mixture.weights[k]
    half = mixture.dof[k] / 2
    displace(
        mixture.means[k], mixture.roots[k], math.sqrt(half / rng.standard_gamma(half)), rng, out
    )
    for i in range(out.size):
        position = (out[i] - _LOWEST) / _GAP
        piece = int(min(max(position, 0.0), _PIECES - 1.0))
        low, high = mixture.knots[i, piece], mixture.knots[i, piece + 1]
        out[i] = low + (position - piece) * (high - low)


@vectorised_kernel
def weighted_moments(x: Floats, share: Floats) -> tuple[Floats, Floats, Floats]:
    """Sum points x (d, n) into components by share (K, n): counts, means and scatter matrices."""
    (d, n), K = x.shape, share.shape[0]
    counts, means, scatter = np.zeros(K), np.zeros((K, d)), np.zeros((K, d, d))
    for k in range(K):
        count = 1e-12
        for t in range(n):
            count += share[k, t]
        counts[k] = count
        for i in range(d):
            total = 0.0
            for t in range(n):
                total += share[k, t] * x[i, t]
            means[k, i] = total / count
            for j in range(i + 1):
                total = 0.0
                for t in range(n):
                    total += share[k, t] * x[i, t] * x[j, t]
                scatter[k, i, j] = scatter[k, j, i] = total - count * means[k, i] * means[k, j]
    return counts, means, scatter


@vectorised_kernel
def distances(x: Floats, means: Floats, inverse_roots: Floats) -> Floats:
    """Give the squared Mahalanobis distances (K, n) of points x (d, n) from each component."""
    (d, n), K = x.shape, means.shape[0]
    out, u = np.zeros((K, n)), np.empty(n)
    for k in range(K):
        for i in range(d):
            for t in range(n):
                u[t] = 0.0
            for j in range(i + 1):
                weight, mean = inverse_roots[k, i, j], means[k, j]
                for t in range(n):
                    u[t] += weight * (x[j, t] - mean)
            for t in range(n):
                out[k, t] += u[t] * u[t]
    return out
