"""Sampling-importance-resampling, from the prior or in a second stage from a fitted Student.

A prior that is much wider than the posterior leaves too few effective points to stand for it. The
second stage then follows, even if only one was asked for.

The draws look independent whatever the weights, so the weights' effective sample size is kept with
them, and the diagnostics allow for it.
"""

import numpy as np
from scipy import special

from bayests._typing import Floats, Ints, Rng
from bayests.errors import InputError
from bayests.samplers.independence import FITTED_FROM, StudentProposal
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood, ParameterLayout, coordinates_of, log_terms

STAGES = {"resampling": 1, "two-stage": 2}
_ENOUGH = 400  # effective points, below which the diagnostics would reject the fit


def proposals(settings: Settings) -> int:
    """Count the points of each stage."""
    return max(5 * settings.chains * settings.draws * settings.thin, 4000)


def sample(
    likelihood: Likelihood, layout: ParameterLayout, prior: Floats, settings: Settings, rng: Rng
) -> Samples:
    """Resample draws (point, parameter) of the prior, or the second stage that they lead to."""
    values = np.tile(layout.guess, (len(prior), 1))
    values[:, : prior.shape[1]] = prior
    z = coordinates_of(values, layout.space)
    logs = log_terms(likelihood, layout.space, z, values, rng)
    log_weights = _finite(logs[:, 1])
    if STAGES[settings.sampler] == 2 or _ess(log_weights) < _ENOUGH:
        z, log_proposal = _refined(z, log_weights, rng)
        logs = log_terms(likelihood, layout.space, z, values, rng)
        log_weights = _finite(logs.sum(axis=1) - log_proposal)
    weights, shape = special.softmax(log_weights), (settings.chains, settings.draws)
    chosen = rng.choice(len(z), shape, p=weights)
    stats = {"lp": logs.sum(axis=1)[chosen], "importance_ess": np.full(shape, _ess(log_weights))}
    return Samples(layout.split(values[chosen]), stats)


def resampled(log_weights: Floats, rng: Rng) -> Ints:
    """Resample each row of weights systematically, giving positions in rising order."""
    n = log_weights.shape[1]
    ends = special.softmax(log_weights, axis=1).cumsum(axis=1)
    points = (np.arange(n) + rng.random((len(ends), 1))) / n
    found = [row.searchsorted(own) for row, own in zip(ends, points, strict=True)]
    return np.minimum(found, n - 1)


def _finite(log_weights: Floats) -> Floats:
    if not np.isfinite(log_weights).any():
        raise InputError("The likelihood is zero at every draw of the prior. Check the priors.")
    return np.where(np.isfinite(log_weights), log_weights, -np.inf)


def _ess(log_weights: Floats) -> float:
    return float(1 / np.sum(special.softmax(log_weights) ** 2))


def _refined(z: Floats, log_weights: Floats, rng: Rng) -> tuple[Floats, Floats]:
    """Draw from a Student fitted to the weighted points, with its unscaled log density."""
    usable = np.isfinite(z).all(axis=1) & (log_weights > -np.inf)
    (n, d), z, log_weights = z.shape, z[usable], log_weights[usable]
    while _ess(log_weights) < min(FITTED_FROM * d, len(z) / 2):  # Too few points weigh: temper.
        log_weights = 0.7 * log_weights
    weights = special.softmax(log_weights)
    return StudentProposal.fitted(z, weights).draw(n, rng)
