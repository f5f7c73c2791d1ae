"""The posterior after more rows, by sequential Monte Carlo on a fit's own draws.

The draws are weighed by the predictive density of the new rows and resampled. If that leaves too
few effective ones they are moved by Metropolis-Hastings, and if that fails the model is refitted.
Each chain is resampled on its own and in order, so that copies of a draw lie side by side, and the
usual R-hat and effective sample size see what the resampling has cost.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import special

from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests._random import stream
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.parameters import Parameters
from bayests.data.new_rows import joined, rows_after
from bayests.data.observations import Observations
from bayests.data.prices import warn_of_splits
from bayests.errors import InputError
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import Fit, draws_of, warn_of_problems
from bayests.results.storage import note_update
from bayests.samplers.independence import moves
from bayests.samplers.resampling import resampled
from bayests.samplers.settings import LAPLACE, Samples, Settings

ENOUGH = 0.5  # the effective share of the draws at which weights alone will do
_FEWEST = 0.1  # the share below which they do not cover the new posterior, even as a start
_AHEAD = 128  # rows that are weighed at once


def updated(
    fit: Fit,
    new: SeriesLike,
    X: TableLike | None,
    trials: SizesLike | None,
    exposure: SizesLike | None,
) -> Fit:
    """See `Fit.update`."""
    old, model = BoundModel.behind(fit), fit.model
    added = rows_after(old.data, new)
    if added.empty:
        return fit
    strict = None if model.traits.takes_missing else type(model).__name__
    rows = joined(old.data, added, X, trials, exposure, strict, model.traits.seasonal)
    data = BoundModel.to_series(model, *rows, old.data.calendar.exchange).data
    if not model.traits.counts:
        warn_of_splits(data.series, len(old.data.series))
    return warn_of_problems(carried_to(fit, data))


def carried_to(fit: Fit, data: Observations, afresh: Settings | None = None) -> Fit:
    """Give the posterior for data that go on from the fit's. The caller reports any problem.

    If it must be sampled again, that is with the settings ``afresh``, or else the fit's own.
    """
    model, training = fit.model, BoundModel.behind(fit).data.training
    bound = BoundModel(model, dataclasses.replace(data, fitted=training), fit.priors)
    rng = stream(fit.settings["seed"], "update", len(data.y))
    parameters = bound.parameters()
    for method, samples in _candidates(fit, bound, parameters, rng):
        result = model._make_fit(bound.data, parameters, samples, dict(fit.settings))
        if not convergence_problems(result.idata):
            note_update(fit.idata, result.idata, method)
            return result
    if fit.settings["sampler"] not in (*model.samplers, LAPLACE):
        raise InputError(
            "The new rows move the posterior too far for these draws, which were sampled elsewhere "
            "and so cannot be repeated. Sample the graph again with all the rows."
        )
    result = bound.sample(afresh or Settings.checked(**fit.settings))
    note_update(fit.idata, result.idata, "refitted")
    return result


def _candidates(
    fit: Fit, bound: BoundModel, parameters: Parameters, rng: Rng
) -> Iterator[tuple[str, Samples]]:
    """Give draws of the new posterior, the cheapest first, for as long as the weights allow."""
    tree, draws, seen = fit.idata, draws_of(fit), len(BoundModel.behind(fit).data.y)
    shape = tree["posterior"].sizes["chain"], tree["posterior"].sizes["draw"]
    latent = [str(k) for k in tree["latent"].data_vars] if "latent" in tree.children else []
    states: Draws = {}
    if fit.settings["sampler"] == LAPLACE:  # Its check holds only for the rows that it has seen.
        return
    if not (latent or parameters.states):
        log_weights = bound.log_likelihood(draws, rng, seen).sum(axis=0)
    elif (advanced := bound.model._advance(bound.data, draws, seen, rng)) is not None:
        log_weights, states = advanced
    else:
        return
    share = min(effective_share(chain) for chain in log_weights.reshape(shape))
    if share < _FEWEST:
        return
    kept = resampled(log_weights.reshape(shape), rng)

    def taken(group: str) -> dict[str, np.ndarray]:
        found = tree[group].data_vars if group in tree.children else {}
        return {str(k): x.to_numpy()[np.arange(shape[0])[:, None], kept] for k, x in found.items()}

    flat = kept + shape[1] * np.arange(shape[0])[:, None]
    stats = {name: values for name, values in taken("sample_stats").items() if name != "lp"}
    posterior = taken("posterior") | {name: states[name][flat] for name in parameters.states}
    samples = Samples(posterior, stats, {name: (draws | states)[name][flat] for name in latent})
    if share >= ENOUGH:
        yield "reweighted", samples
    if not latent:
        survivors = {name: x[flat.ravel()] for name, x in draws.items()}
        for moved in _moves(bound, parameters, survivors, rng):
            values = {name: x.reshape(*shape, *x.shape[1:]) for name, x in moved.items()}
            yield "moved", Samples(values, stats)


def _moves(bound: BoundModel, parameters: Parameters, draws: Draws, rng: Rng) -> Iterator[Draws]:
    """Move the draws, if the model has a compiled likelihood of plain parameters alone."""
    if not parameters.drawn or parameters.states:
        return
    try:
        likelihood = bound.model._likelihood(bound.data)
    except NotImplementedError:
        return
    layout = parameters.layout()
    if not layout.space.composites.size:  # A joint prior's parts need not follow from its value.
        for moved in map(
            parameters.named, moves(likelihood, layout, parameters.vectors(draws), rng)
        ):
            yield {name: moved[name] for name in parameters.drawn}


def running_weights(bound: BoundModel, draws: Draws, rows: Ints, rng: Rng) -> Floats:
    """Give the log weights (row, draw) that take draws from the first of some rows to each.

    They end before the first row at which too few effective draws would be left.
    """
    weights, lost = [np.zeros(len(next(iter(draws.values()))))], bound.data.lost
    for block in np.split(rows[1:], range(_AHEAD, len(rows) - 1, _AHEAD)):
        if not block.size:
            break
        so_far, first = bound.rows(0, block[-1] + 1), block[0] - lost
        times = so_far.scored_rows()
        terms = dict(
            zip(times[times >= first], so_far.log_likelihood(draws, rng, first), strict=True)
        )
        for row in block:
            if effective_share(new := weights[-1] + terms.get(row - lost, 0.0)) < ENOUGH:
                return np.array(weights)
            weights.append(new)
    return np.array(weights)


def effective_share(log_weights: Floats) -> float:
    """Give the effective sample size of importance weights, as a share of their number."""
    if np.isnan(log_weights).any() or not np.isfinite(log_weights.max()):
        return 0.0
    return float(1 / np.sum(special.softmax(log_weights) ** 2) / len(log_weights))
