"""The marginal likelihood of a fitted model, given any first rows of its data.

It is the ratio of two integrals over the prior: that of the likelihood of all the rows, and that of
the likelihood of the first ones. The arbitrary constant of a diffuse start cancels in it.
"""

import math

import numpy as np

from bayests._display import label
from bayests._typing import Bools, Draws, Floats, Rng
from bayests.core.bound import BoundModel
from bayests.core.marginal import Marginal
from bayests.core.parameters import Parameters
from bayests.errors import ConvergenceWarning, InputError, warn
from bayests.kernels.composites import WHOLE
from bayests.kernels.coordinates import constrain
from bayests.kernels.priors import FAMILY
from bayests.results.evidence import LogEvidence
from bayests.results.fit import Fit, draws_of
from bayests.samplers.integration import Integral, by_bridge, by_importance
from bayests.samplers.target import coordinates_of

_POINTS, _ESTIMATED_POINTS = 4000, 400
_FEWEST_DRAWS = 100
_FEWEST_EFFECTIVE = 25


def rows_needed(bound: BoundModel) -> int:
    """Count the first rows of the input that a model must take as given."""
    model, data = bound.model, bound.data
    return data.lost + max(model._conditioned(data), model._marginal(data).diffuse)


def explained(bound: BoundModel, given: int) -> Bools:
    """Mark the values of the input, after its first rows, that have a term in the likelihood."""
    data = bound.data
    marked, rows = np.zeros(data.values.shape, bool), data.lost + bound.modelled_rows()
    marked[rows[rows >= given]] = True
    return marked & ~np.isnan(data.values)


def log_evidence(fit: Fit, given: int | None, rng: Rng) -> LogEvidence:
    """See `Fit.log_evidence`."""
    data, draws = BoundModel.behind(fit).data, draws_of(fit)
    bound = BoundModel(fit.model, data, fit.priors).with_stated_priors()
    needed, index = rows_needed(bound), data.series.index
    given = needed if given is None else given
    if not needed <= given < len(index):
        raise InputError(
            f"given must be at least {needed}, the rows that {type(fit.model).__name__} starts "
            f"from, and below the {len(index)} rows of the data, not {given}."
        )
    marginal = bound.model._marginal(data)
    parts = [_integral(marginal, draws, rng, from_prior=False)]
    if bound.modelled_rows()[0] + data.lost < given:
        first = bound.trained_on(BoundModel(bound.model, data.training)).rows(0, given)
        prior = marginal.parameters.draw(_POINTS, rng)
        parts.append(_integral(bound.model._marginal(first.data), prior, rng, from_prior=True))
    else:
        parts.append(Integral(*marginal.parameters.log_mass(rng), math.inf))
    if (ess := min(part.ess for part in parts)) < _FEWEST_EFFECTIVE:
        warn(
            f"The evidence of {type(fit.model).__name__} rests on {ess:.0f} effective points, so "
            "it may be further off than its standard error says. Compare by a backtest instead.",
            ConvergenceWarning,
        )
    marked = explained(bound, given)
    jacobian = data.transform.log_jacobian(data.values)[marked].sum()
    return LogEvidence(
        value=float(parts[0].log - parts[1].log + jacobian),
        se=math.hypot(*(part.se for part in parts)),
        prior_sensitivity=_sensitivity(bound.parameters(), draws, rng),
        given=given,
        _about=f"{type(fit.model).__name__} for {data.name}, {label(index[given])} to "
        f"{label(index[-1])}",
        _diffuse=marginal.diffuse > 0,
    )


def _integral(marginal: Marginal, draws: Draws, rng: Rng, from_prior: bool) -> Integral:
    """Integrate the likelihood over the prior, given draws of that or of the posterior."""
    layout = marginal.parameters.layout()

    def log_density(points: Floats) -> Floats:
        vectors = np.tile(layout.guess, (len(points), 1))
        pairs = zip(np.ascontiguousarray(points), vectors, strict=True)
        logs = np.array([constrain(z, layout.space, vector) for z, vector in pairs])
        inside = logs > -math.inf
        with np.errstate(all="ignore"):
            logs[inside] += marginal.log_likelihood(vectors[inside], rng)
        return logs

    n = _ESTIMATED_POINTS if marginal.estimated else _POINTS
    if not layout.spread.size and not marginal.estimated:
        return Integral(float(log_density(np.empty((1, 0)))[0]), 0.0, math.inf)
    if not layout.spread.size:
        return by_importance(log_density, np.empty((1, 0)), n, rng)
    points = _coordinates(marginal, draws, rng)
    if len(points) < _FEWEST_DRAWS:
        raise InputError(f"The evidence needs a fit with at least {_FEWEST_DRAWS} draws.")
    if from_prior or marginal.estimated:
        return by_importance(log_density, points, n, rng, adapt=from_prior)
    return by_bridge(log_density, points, n, rng)


def _coordinates(marginal: Marginal, draws: Draws, rng: Rng) -> Floats:
    """Give draws in the samplers' coordinates. A whole number's part is uniform within its step."""
    space, values = marginal.parameters.layout().space, marginal.parameters.vectors(draws)
    for whole, part, _ in space.composites:
        if space.priors[whole, FAMILY] == WHOLE:
            values[:, part] = rng.random(len(values))
    points = coordinates_of(np.ascontiguousarray(values), space)
    return points[np.isfinite(points).all(axis=1)]


def _sensitivity(parameters: Parameters, posterior: Draws, rng: Rng) -> float:
    """Give about how far the log evidence would fall if every prior were twice as wide.

    Under normal laws, a number whose posterior variance is r times its prior's costs
    log(4 - 3 r) / 2: nothing if the data leave it alone, and log 2 if they pin it down.
    """
    total, prior = 0.0, parameters.draw(_POINTS, rng)
    for name in (k for k in prior if k in posterior and k not in parameters.deterministic):
        before, after = (
            np.ptp(np.quantile(x[name], [0.25, 0.75], axis=0), axis=0).ravel()
            for x in (prior, posterior)
        )
        # The two halves of a covariance matrix count once.
        free = np.unique(np.column_stack([before, after])[before > 0], axis=0)
        total += np.log(4 - 3 * np.minimum(free[:, 1] / free[:, 0], 1) ** 2).sum() / 2
    return float(total)
