"""Comparing models by their marginal likelihood."""

from typing import Any

import numpy as np

from bayests._display import listing
from bayests._inputs import SeriesLike, SizesLike, TableLike
from bayests.core.bound import BoundModel, regressors_for, settings_for
from bayests.core.evidence import explained, rows_needed
from bayests.data.regressors import as_table
from bayests.errors import DataError, InputError, check_count
from bayests.evaluation.plan import Models, named
from bayests.results.evidence import Evidence
from bayests.samplers.settings import Settings


def evidence(
    models: Models,
    y: SeriesLike,
    *,
    X: TableLike | None = None,
    trials: SizesLike | None = None,
    exposure: SizesLike | None = None,
    calendar: str | None = None,
    given: int | None = None,
    seed: int | None = None,
    **sampling: Any,
) -> Evidence:
    """Fit several models, and give their Bayes factors and posterior probabilities.

    Parameters
    ----------
    models
        Models by name, or a list. They may differ in their transforms.
    y, X, trials, exposure, calendar
        As for `Model.fit`. Each model takes the regressors that it needs.
    given
        How many first rows every model takes as given. By default, as few as all allow. A longer
        stretch trains the priors, and so makes the result depend less on them.
    seed, **sampling
        For `Model.fit`.

    Returns
    -------
    Evidence
        Its ``table`` has each model's log evidence, Monte Carlo error and probability.

    Examples
    --------
    >>> models = {"walk": bt.RandomWalk(), "level": bt.DLM(bt.Level())}
    >>> bt.evidence(models, bt.datasets.load("nile"), seed=1).table.index[0]
    'level'
    """
    chosen, settings = named(models), Settings.of({**sampling, "seed": seed})
    if len({model.traits.counts for model in chosen.values()}) > 1:
        raise InputError("A probability of counts cannot be compared with a density.")
    offered, bound = tuple(as_table(X).columns), {}
    for name, model in chosen.items():
        settings_for(model, settings)
        own = X if set(offered) & set(regressors_for(model, (*offered, "trials"))) else None
        bound[name] = BoundModel.of(model, y, own, trials, exposure, calendar)
    if X is not None and not any(one.data.regressors.names for one in bound.values()):
        raise InputError("X= was given, but none of the models has regressors.")
    (first, one), needed = next(iter(bound.items())), max(map(rows_needed, bound.values()))
    given = needed if given is None else check_count("given", given, minimum=needed)
    for name, other in bound.items():
        _check_same_values(first, one, name, other, given)
    return Evidence({k: b.fit(settings).log_evidence(given=given) for k, b in bound.items()})


def _check_same_values(first: str, a: BoundModel, second: str, b: BoundModel, given: int) -> None:
    if given >= len(b.data.values):
        raise InputError(f"given={given} leaves none of the {len(b.data.values)} rows to explain.")
    ours, theirs = (x.data.series.index[np.argwhere(explained(x, given))[:, 0]] for x in (a, b))
    if not ours.equals(theirs):
        raise DataError(
            f"{first} and {second} do not explain the same values: they differ at "
            f"{listing(ours.symmetric_difference(theirs))}. Drop or fill the gaps near there."
        )
