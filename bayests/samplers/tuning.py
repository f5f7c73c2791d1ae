"""Fitting the proposals of Metropolis-Hastings to the draws of the warm-up."""

import math

import numpy as np

from bayests._typing import Floats
from bayests.kernels import mixture
from bayests.kernels.convergence import r_hat_and_ess
from bayests.kernels.metropolis import Moves

_MOST_COMPONENTS = 6
_POINTS_PER_UNKNOWN = 25  # warm-up draws for each number that a component must learn
_MOST_POINTS = 3000
_EM_STEPS = 12
_TWINS, _WIDE = 0.18, 0.03  # the weights of the heavy-tailed components
_STRETCH = 1.7
_TRUSTED = 100  # the number of draws whose quantiles are half believed
_LEVELS = np.array([math.erfc(-score / math.sqrt(2)) / 2 for score in mixture.SCORES])
_STAY = 0.15  # the chance of an iteration without a jump, which sets its number of steps


def covariance_root(points: Floats, fallback: Floats) -> Floats:
    """Give the Cholesky factor of the covariance of points (n, d), kept well conditioned."""
    n, d = points.shape
    if n < 2 * d + 4:
        return np.diag(fallback)
    sd = points.std(axis=0)
    sd = np.where(sd > 0, sd, 1e-3 * fallback)
    scaled = (points - points.mean(axis=0)) / sd
    correlation = scaled.T @ scaled / n + (d / n) ** 2 * np.eye(d)
    return sd[:, None] * np.linalg.cholesky(correlation)


def moved_to(points: Floats, few: Floats) -> Floats:
    """Give points (n, d) the mean of a few others, and as much of their covariance as they show."""
    d, centred = points.shape[1], points - points.mean(axis=0)
    root = covariance_root(points, np.ones(d))
    inverse = np.linalg.inv(root)
    white, belief = (few - few.mean(axis=0)) @ inverse.T, len(few) / (len(few) + 4 * d * d)
    change = np.linalg.cholesky(belief * white.T @ white / len(few) + (1 - belief) * np.eye(d))
    return few.mean(axis=0) + centred @ (root @ change @ inverse).T


def tune_moves(points: Floats, spread: Floats, acceptance: float, sweeps: int) -> Moves:
    """Choose the moves, from the draws (n, d) of all chains and the last rate of jumps.

    Pooling the chains lets one proposal cover every mode that any of them has found.
    """
    points = points[:: math.ceil(len(points) / _MOST_POINTS)]
    d = points.shape[1]
    local = covariance_root(points, spread)
    knots, scores = _normal_scores(points, np.linalg.norm(local, axis=1))
    centre, root = scores.mean(axis=0), covariance_root(scores, np.ones(d))
    white = np.linalg.inv(root) @ (scores - centre).T
    weights, means, roots = _normal_mixture(white)

    # Each component gets a wider twin with a heavy tail, and so does the whole. Without them a
    # chain sticks in the mouth of a funnel, which the warm-up has seen too little of.
    K = len(weights)
    weights = np.concatenate([(1 - _TWINS - _WIDE) * weights, _TWINS * weights, [_WIDE]])
    means = np.vstack([means, means, np.zeros(d)])
    stretch = 1 + _STRETCH / math.sqrt(max(d, 1))
    roots = np.concatenate([roots, stretch * roots, stretch * np.eye(d)[None]])
    dof = np.array([20 + 3 * d] * K + [4 - d % 2] * K + [2 + d % 2])
    heights = weights / roots.diagonal(axis1=1, axis2=2).prod(axis=1)
    heights *= np.exp(
        [math.lgamma((v + d) / 2) - math.lgamma(v / 2) - d / 2 * math.log(v / 2) for v in dof]
    )
    means, roots = centre + means @ root.T, root @ roots
    proposal = mixture.Mixture(weights, means, roots, np.linalg.inv(roots), dof, heights, knots)
    return paced(Moves(proposal, local, 0.0, 0, sweeps), acceptance)


def paced(moves: Moves, acceptance: float) -> Moves:
    """Choose the number and the kind of the steps, for a rate of jumps."""
    local_share = 0.1 if acceptance > 0.3 else 0.5
    jump = min(max(acceptance * (1 - local_share), 1e-3), 0.9)
    steps = min(math.ceil(math.log(_STAY) / math.log1p(-jump)), 10 * len(moves.root))
    return moves._replace(local_share=local_share, steps=steps)


def _normal_scores(points: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Fit the knots of `kernels.mixture` to the quantiles of points (n, d), and score them."""
    n, grid = len(points), mixture.SCORES
    quantiles = np.sort(points.T)[:, (_LEVELS * n).astype(int)]
    even = (grid[1] - grid[0]) * sd[:, None]
    log_rises = np.log(np.diff(quantiles) / even + 0.02)
    for _ in range(2):
        padded = np.hstack([log_rises[:, :1], log_rises, log_rises[:, -1:]])
        log_rises = (padded[:, :-2] + 2 * log_rises + padded[:, 2:]) / 4
    rises = even * np.exp(log_rises * n / (n + _TRUSTED))
    knots = np.hstack([0 * even, rises.cumsum(axis=1)])
    knots += (quantiles - knots)[:, [len(grid) // 2]]
    far = 1e6  # np.interp does not carry the outer pieces on by itself
    lines = np.hstack(
        [knots[:, :1] - far * rises[:, :1], knots, knots[:, -1:] + far * rises[:, -1:]]
    )
    reach = far * (grid[1] - grid[0])
    wide = np.concatenate([[grid[0] - reach], grid, [grid[-1] + reach]])
    scores = [np.interp(x, line, wide) for x, line in zip(points.T, lines, strict=True)]
    return knots, np.reshape(scores, points.T.shape).T


def _normal_mixture(x: Floats) -> tuple[Floats, Floats, Floats]:
    """Fit normals to whitened points (d, n) by EM: their weights, means and Cholesky factors."""
    d, n = x.shape
    unknowns = 1 + d + d * (d + 1) // 2
    K = min(max(n // (_POINTS_PER_UNKNOWN * unknowns), 1), _MOST_COMPONENTS)
    if K == 1 or not d:
        return np.ones(1), np.zeros((1, d)), np.eye(d)[None]

    # Start from slices along the most skewed coordinate, where one normal fits worst.
    order = x[np.abs((x * x * x).mean(axis=1)).argmax()].argsort(kind="stable")
    share = np.zeros((K, n))
    share[np.arange(n) * K // n, order] = 1.0
    strength = d + 2  # of a prior that keeps a component from collapsing on repeated points
    for _ in range(_EM_STEPS):
        counts, means, scatter = mixture.weighted_moments(x, share)
        covariances = (scatter + strength * 0.3 * np.eye(d)) / (counts + strength)[:, None, None]
        roots = np.linalg.cholesky(covariances)
        weights = (counts + 1) / (counts + 1).sum()
        share = -0.5 * mixture.distances(x, means, np.linalg.inv(roots))
        share += (np.log(weights) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1))[:, None]
        share = np.exp(share - share.max(axis=0))
        share /= share.sum(axis=0)
    return weights, means, roots


def sweeps_needed(z: Floats, most: int, batch: int = 100, iterations: float = 3) -> int:
    """Choose sweeps so that some ``iterations`` are worth an independent draw, by batch means."""
    chains, length, d = z.shape
    if length < 2 * batch or not d:
        return 1
    means = z[:, length % batch :].reshape(chains, -1, batch, d).mean(axis=2)
    slowness = batch * means.var(axis=(0, 1)) / np.maximum(z.var(axis=(0, 1)), 1e-300)
    return int(np.clip(round(slowness.max() / iterations), 1, most))


def mixes_badly(z: Floats) -> bool:
    """Tell whether draws (chain, draw, d) come near to failing the diagnostics, in any tail."""
    if len(z) < 2 or not z.shape[2]:
        return False
    rows = np.moveaxis(z[:, z.shape[1] % 2 :], -1, 0).reshape(z.shape[2], 2 * len(z), -1)
    low, middle, high = np.quantile(rows, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    views = np.concatenate([rows, np.abs(rows - middle), rows <= low, rows <= high])
    r_hat, ess = r_hat_and_ess(np.ascontiguousarray(views))
    return not (r_hat.max() < 1.007 and ess.min() > 0.15 * len(z) * min(z.shape[1], 1000))
