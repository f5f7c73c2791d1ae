"""An average of models, which may differ in their transforms.

    p(y_{T+h} | y) = sum_k w_k p_k(y_{T+h} | y)

Each member is fitted on its own, and each draw of the average forecasts by one of them.
"""

import dataclasses
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayests._inputs import TableLike
from bayests._random import stream
from bayests._spec import FrozenMap
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.evidence import rows_needed
from bayests.core.groups import sampled_groups
from bayests.core.model import Model
from bayests.core.parameters import Default, Parameters, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations, names_of
from bayests.data.regressors import Regressors
from bayests.data.transforms import transform_of
from bayests.errors import InputError, check_choice, check_number
from bayests.models.average import forecast
from bayests.models.average.fit import AverageFit
from bayests.models.average.members import (
    MEMBER,
    WEIGHTS,
    AverageParameters,
    allotted,
    data_for,
    own_of,
    prefixed,
)
from bayests.models.dlm.components.base import identifier
from bayests.results.fit import Fit, draws_of, fit_of, thinned
from bayests.results.prediction import Prediction
from bayests.results.storage import build_tree
from bayests.results.weights import bma_weights, stacking_weights
from bayests.samplers.settings import Samples, Settings

_SCORED_DRAWS = 40  # of each chain
_GROUPS = ("posterior", "sample_stats", "latent")


@dataclass(frozen=True, repr=False)
class Average(Model[AverageFit]):
    """A mixture of models of one series, weighed by the training data. See `AverageFit`.

    Parameters
    ----------
    models
        The members, by name. Each keeps its own transform and priors.
    weights
        ``"bma"`` weighs them by the product of their one-step densities, and ``"stacking"`` chooses
        the mixture with the best such score. Each density is corrected for the parameters' having
        seen its value. ``"evidence"`` uses their marginal likelihoods, and ``"equal"`` nothing.
    temper
        A power below 1 flattens the weights, which guards against a member that was only lucky.

    Examples
    --------
    >>> models = {"level": bt.DLM(bt.Level()), "logs": bt.DLM(bt.Level(), transform="log")}
    >>> bt.Average(models).fit(bt.datasets.load("nile"), seed=1).weights
    """

    models: Mapping[str, Model]
    _: KW_ONLY
    weights: str = "bma"
    temper: float = 1.0

    samplers = ("fastest",)

    def __post_init__(self) -> None:
        check_choice("weights", self.weights, ["bma", "stacking", "evidence", "equal"])
        self._set("temper", check_number("temper", self.temper))
        if not 0 < self.temper <= 1:
            raise InputError(f"temper must lie in (0, 1], not {self.temper}.")
        if self.transform is not None:
            raise InputError(f"{type(self).__name__} takes no transform: its members have theirs.")
        self._check_members()
        self._set("models", FrozenMap(self.models))
        super().__post_init__()

    def _check_members(self) -> None:
        models = self.models
        if not (isinstance(models, Mapping) and models and all(isinstance(k, str) for k in models)):
            raise InputError(f"models must be a dict of models by name, not {models!r}.")
        if len(set(map(identifier, models))) < len(models):
            raise InputError("The members' names must differ in their letters or digits.")
        for name, model in models.items():
            if (
                not isinstance(model, Model)
                or model.traits.multivariate
                or isinstance(model, Average)
            ):
                raise InputError(
                    f"{name} must be a model of one series, and not itself an average."
                )
        if len({model.traits.counts for model in models.values()}) > 1:
            raise InputError("A probability of counts cannot be averaged with a density.")

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        each = [model.traits for model in self.models.values()]
        return Traits(
            takes_missing=all(own.takes_missing for own in each),
            seasonal=any(own.seasonal for own in each),
            periods=tuple(sorted({period for own in each for period in own.periods})),
            counts=any(own.counts for own in each),
            minimum_length=2,
            states_only_integrated=True,
        )

    # The members.

    @cached_property
    def _members(self) -> dict[str, Model]:
        """The members, with any priors that were given to the average."""
        return {
            name: replace(model, priors={**model.priors, **own})
            if (own := own_of(name, self.priors))
            else model
            for name, model in self.models.items()
        }

    def _taking_part(self, data: Observations) -> dict[str, Model]:
        return self._members

    def _bound(self, data: Observations) -> dict[str, BoundModel]:
        return {k: BoundModel(x, data_for(x, data)) for k, x in self._taking_part(data).items()}

    def _ranges(self) -> dict[str, Range]:
        each = (prefixed(name, model._ranges()) for name, model in self.models.items())
        return {key: allowed for own in each for key, allowed in own.items()}

    def _defaults(self, data: Observations) -> dict[str, Default]:
        return {name: entry.default for name, entry in self._parameters(data).own.items()}

    def _parameters(self, data: Observations) -> AverageParameters:
        members = {name: bound.parameters() for name, bound in self._bound(data).items()}
        own = {k: x for name, one in members.items() for k, x in prefixed(name, one.own).items()}
        return AverageParameters(own, latent=True, members=members, names=tuple(self.models))

    # The data.

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(k for x in self.models.values() for k in x._regressors(offered)))

    def _with_indicators(self, table: pd.DataFrame, times: pd.Index) -> Self:
        return replace(
            self, models={k: x._with_indicators(table, times) for k, x in self.models.items()}
        )

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        each = [model._view(series, X).regressors for model in self.models.values()]
        columns = {k: x for own in each for k, x in zip(own.names, own.values.T, strict=True)}
        regressors = (
            Regressors(tuple(columns), np.column_stack(list(columns.values())))
            if columns
            else Regressors()
        )
        return Observations(series, transform_of(None, names_of(series)), regressors)

    def _check(self, data: Observations) -> None:
        for name, bound in self._bound(data).items():
            try:
                bound.check()
            except InputError as error:
                raise type(error)(f"In {name}: {error}") from None

    def _conditioned(self, data: Observations) -> int:
        return (
            max(x.model._conditioned(x.data) + x.data.lost for x in self._bound(data).values()) or 1
        )

    # The posterior.

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        fits = {name: self._fitted(bound, settings) for name, bound in self._bound(data).items()}
        weights, shape = np.zeros(len(self.models)), (settings.chains, settings.draws)
        found = self._weighed(fits, self._temper_for(data), stream(settings.seed, "weights"))
        weights[[list(self.models).index(name) for name in fits]] = found / found.sum()
        arrays: list[dict[str, Floats]] = [{}, {}, {}]
        for name, fit in fits.items():
            spread = np.arange(settings.draws) * fit.settings["draws"] // settings.draws
            for group, own in zip(_GROUPS, arrays, strict=True):
                variables = fit.idata[group].data_vars if group in fit.idata.children else {}
                own |= prefixed(
                    name, {str(k): x.to_numpy()[:, spread] for k, x in variables.items()}
                )
        members = allotted(weights, settings.chains * settings.draws).reshape(shape)
        arrays[2] |= {MEMBER: members, WEIGHTS: np.tile(weights, (*shape, 1))}
        return Samples(*arrays)

    def _fitted(self, bound: BoundModel, settings: Settings) -> Fit:
        """Fit a member by its own sampler."""
        return bound.sample(replace(settings, sampler="auto", target_accept="auto"))

    def _temper_for(self, data: Observations) -> float:
        return self.temper

    def _weighed(self, fits: Mapping[str, Fit], temper: float, rng: Rng) -> Floats:
        if self.weights == "equal" or len(fits) == 1:
            return np.ones(len(fits))
        if self.weights == "evidence":
            given = max(rows_needed(BoundModel.behind(fit)) for fit in fits.values())
            logs = np.array([[fit.log_evidence(given=given).value for fit in fits.values()]])
        else:
            logs = np.column_stack([_held_out_scores(fit, rng) for fit in fits.values()])
            logs = logs[np.isfinite(logs).all(axis=1)]
        if self.weights == "stacking":
            return stacking_weights(logs, np.array([len(logs)]))[0] ** temper
        return bma_weights(temper * logs, np.array([len(logs)]), 1)[0]

    def _make_fit(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        assert isinstance(parameters, AverageParameters)
        shape, latent = (
            (record["chains"], record["draws"]),
            {k: samples.latent[k] for k in (MEMBER, WEIGHTS)},
        )
        groups = sampled_groups(Samples({}, {}, latent), Parameters({}), *shape)
        for name, own in parameters.members.items():
            found = sampled_groups(Samples(*(own_of(name, x) for x in samples)), own, *shape)
            for group, dataset in found.items():
                names = {str(k): k for k in {*dataset.variables, *dataset.dims} - {"chain", "draw"}}
                renamed = dataset.rename({old: new for new, old in prefixed(name, names).items()})
                groups[group] = groups[group].assign(renamed.data_vars)
        return fit_of(build_tree(self, data, parameters.priors, record, groups), self)

    def _graph(self, data: Observations, parameters: Parameters) -> Any:
        raise InputError("An average has no one PyMC model. Ask for that of one of its members.")

    def _marginal(self, data: Observations) -> Any:
        raise InputError("An average has no evidence of its own. Ask its members, or backtest it.")

    # Forecasts.

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        return forecast.predict(self._members, data, draws, origins - 1, horizon, rng)

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        parts = forecast.shares(self._members, data, draws)
        found = np.vstack(
            [model._replicate(own, values, n, rng) for _, model, own, values in parts]
        )
        return found[np.concatenate([at for at, *_ in parts]).argsort()]


def _held_out_scores(fit: Fit, rng: Rng) -> Floats:
    """Give each row's one-step log density, less the penalty of WAIC, or else NaN."""
    bound = BoundModel.behind(fit)
    data, terms = bound.data, bound.log_likelihood(draws_of(thinned(fit, _SCORED_DRAWS)), rng)
    scores, rows = np.full(len(data.values), np.nan), bound.scored_rows() + data.lost
    with np.errstate(invalid="ignore"):
        scores[rows] = special.logsumexp(terms, axis=1) - np.log(terms.shape[1]) - terms.var(axis=1)
    return scores + data.transform.log_jacobian(data.values)
