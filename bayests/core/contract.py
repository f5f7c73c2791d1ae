"""The hooks through which a model states its priors, its likelihood and its forecasts.

A family implements them, and `core.bound.BoundModel` calls them. The first seven, with the two
flags, are public for users' subclasses: see docs/extending.md.
"""

import abc
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayests._inputs import TableLike
from bayests._spec import FrozenMap, Spec
from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.core.groups import sampled_groups
from bayests.core.marginal import Marginal, pointwise
from bayests.core.parameters import Default, Parameters, PriorLike, Range, check_priors
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data import observations
from bayests.data.observations import Observations
from bayests.data.quotes import Quotes, by_series
from bayests.data.regressors import Regressors, as_table
from bayests.data.timeline import plain_times
from bayests.data.transforms import TransformLike, check_transform, transform_of
from bayests.errors import InputError
from bayests.results.ahead import paths_from
from bayests.results.fit import Fit, fit_of
from bayests.results.prediction import Prediction
from bayests.results.storage import build_tree
from bayests.samplers import compiled
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, kw_only=True, repr=False)
class ModelContract(Spec, abc.ABC, abstract=True):
    """All that a model supplies. `Model` adds the methods that a user calls."""

    transform: TransformLike = None
    priors: Mapping[str, PriorLike] = field(default_factory=FrozenMap)

    samplers: ClassVar[tuple[str, ...]] = ("metropolis", "gibbs", "nuts")
    """The samplers that the model has, fastest first."""

    _fit_class: ClassVar[type[Fit]] = Fit
    _takes_missing: ClassVar[bool] = True
    _seasonal: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._set("transform", check_transform(self.transform))
        self._set("priors", check_priors(self.priors, self._ranges()))

    @property
    def traits(self) -> Traits:
        """What kind of data the model takes, and how it is to be sampled and compared."""
        return Traits(takes_missing=self._takes_missing, seasonal=self._seasonal)

    # The model itself.

    @abc.abstractmethod
    def _ranges(self) -> dict[str, Range]:
        """Name the parameters, in the order that the kernels expect."""

    @abc.abstractmethod
    def _defaults(self, data: Observations) -> dict[str, Default]:
        """Give each parameter a default prior and a rough estimate."""

    def _conditioned(self, data: Observations) -> int:
        """Count the leading values of ``data.y`` that the likelihood takes as given."""
        return 0

    def _likelihood(self, data: Observations) -> Likelihood:
        """Give the kernels of the compiled samplers, unless the model has its own `_sample`."""
        raise NotImplementedError

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        """Add the observed ``y``, on the dimension ``time``, to the current PyMC model."""
        raise NotImplementedError

    @abc.abstractmethod
    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        """Forecast from each origin, which is the number of values of ``data.y`` known by then."""

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        """Draw each hidden state (draw, time), ending at the last time, given all the data."""
        return {}

    def _replicate(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        """Simulate the last n rows of the input afresh, as (draw, time)."""
        return paths_from(self, data, draws, len(data.values) - n - 1, n, rng)

    def _replicate_fitted(self, data: Observations, draws: Draws, n: int, rng: Rng) -> Floats:
        """Do as `_replicate` does, at draws of the posterior: the start may be given the data."""
        return self._replicate(data, draws, n, rng)

    def _advance(
        self, data: Observations, draws: Draws, seen: int, rng: Rng
    ) -> tuple[Floats, Draws] | None:
        """Take the hidden states among a fit's draws through the values after the first ``seen``.

        Gives the log density (draw,) of those values, each given its state, and the states after
        them. A model whose fits hold states, and which gives None, is refitted at each update.
        """
        return None

    # Its data.

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        """Name the columns of X that the model needs, given those that the user offers."""
        return ()

    def _for_series(self, series: pd.Series | pd.DataFrame) -> Self:
        """Give the model for this series, if its form depends on the kind of series."""
        return self

    def _with_indicators(self, table: pd.DataFrame, times: pd.Index) -> Self:
        """Give the model for these regressors, if its parameters depend on their categories."""
        return self

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        """Transform a series, and check what must hold of every value, fitted or not."""
        transform, table = transform_of(self.transform, observations.names_of(series)), as_table(X)
        names = self._regressors(tuple(table.columns))
        regressors = Regressors.matched(table, names, series, unused=int(transform.differenced))
        data = Observations(series, transform, regressors)
        for column in data.columns:
            observations.check_positive(column)
            if not self.traits.takes_missing:
                observations.check_complete(column, type(self).__name__)
        return data

    def _check(self, data: Observations) -> None:
        """Refuse training data that this model in particular cannot fit."""

    def _check_options(
        self, data: Observations, times: pd.Index, options: Mapping[str, Any]
    ) -> None:
        """Refuse a bad value of one of its `Traits.options`, for a forecast at these times."""

    def _notes(self, data: Observations) -> list[str]:
        """Say what was done with the data that a reader of the results should know."""
        return [note for quotes in self._quotes(data) for note in quotes.notes()]

    def _corrections(self, data: Observations, stored: Collection[str]) -> list[str]:
        """Advise a refit if the likelihood has changed since a fit was stored with these fields."""
        if "tick" in stored or not any(quotes.rounded_or_gapped for quotes in self._quotes(data)):
            return []
        return [
            "These draws were made before rounded prices counted as intervals, and stale prices as "
            "gaps. Refit the model: they do not follow the likelihood described here."
        ]

    def _quotes(self, data: Observations) -> list[Quotes]:
        """Read each series' rounding and gaps, if the likelihood allows for them."""
        return []

    def _observed(self, data: Observations) -> Floats:
        """Give ``data.y`` as the likelihood has it, where a return may reach over a gap."""
        quotes = self._quotes(data)
        return by_series([own.y for own in quotes], data) if quotes else data.y

    def _counted(self, data: Observations) -> Bools:
        """Mark the values of ``data.y`` that have a term in the likelihood."""
        quotes = self._quotes(data)
        counted = by_series([own.seen for own in quotes], data) if quotes else ~np.isnan(data.y)
        counted[: self._conditioned(data)] = False
        return counted

    def _modelled(self, data: Observations) -> Ints:
        """Give the rows of ``data.y`` that the observed variable holds."""
        if data.multivariate:
            return np.arange(self._conditioned(data), len(data.y))
        return np.flatnonzero(self._counted(data))

    # Its posterior.

    def _parameters(self, data: Observations) -> Parameters:
        """Give each parameter its prior. A family may add constraints that bind several."""
        return Parameters.resolve(self._ranges(), self._defaults(data), self.priors)

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        """Build the PyMC model, by default from the priors and `_observe`."""
        from bayests.core.graph import add_priors

        with self._empty_graph(data) as graph:
            self._observe(data, add_priors(parameters))
        return graph

    def _empty_graph(self, data: Observations) -> "pm.Model":
        """Start a PyMC model that has the dimension ``time`` of the observed variable."""
        import pymc as pm

        return pm.Model(coords={"time": plain_times(data.times[self._modelled(data)])})

    def _exported_graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        """Build `_graph` for other samplers than ours, which bring no coordinates of their own."""
        return self._graph(data, parameters)

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm | None:
        """Give the form in which the states are variables of the graph, if the model has one."""
        return None

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        """Run the sampler: by default NUTS on the graph, or a shared chain on `_likelihood`."""
        if settings.sampler != "nuts":
            return compiled.sample(self._likelihood(data), parameters.layout(), settings)
        from bayests.samplers import nuts

        graph, states = self._graph(data, parameters), tuple(parameters.states)
        samples = nuts.sample(graph, parameters.layout(), settings, states)
        return Samples({**samples.posterior, **samples.latent}, samples.stats)

    def _marginal(self, data: Observations) -> Marginal:
        """Give what the evidence is the integral of: by default, `_likelihood` over the priors."""
        try:
            likelihood = self._likelihood(data)
        except NotImplementedError:
            raise InputError(
                f"{type(self).__name__} has no likelihood in closed form, from which to compute "
                "its evidence. Compare it by a backtest."
            ) from None
        return Marginal(
            self._parameters(data.training),
            pointwise(lambda values, _: likelihood.log_likelihood(values, likelihood.data)),
        )

    def _make_fit(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        """Gather the draws, the data and the sampler's settings in a fit."""
        groups = sampled_groups(samples, parameters, record["chains"], record["draws"])
        return fit_of(build_tree(self, data, parameters.priors, record, groups), self)
