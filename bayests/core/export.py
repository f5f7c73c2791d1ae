"""The graph that `Model.to_pymc` hands out. Imports PyMC."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from bayests._inputs import TableLike, TimesLike
from bayests._limits import check_horizon
from bayests._random import stream
from bayests._typing import Draws, Floats, Rng
from bayests.core.bound import BoundModel
from bayests.core.forecast_graph import add_forecast
from bayests.core.parameters import Parameters
from bayests.core.state_form import StateForm
from bayests.data.future import Future, future_of
from bayests.data.observations import Observations
from bayests.data.sizes import with_future_sizes
from bayests.errors import InputError, check_count
from bayests.results.ahead import predict_from, with_future


@dataclasses.dataclass(frozen=True)
class Exported:
    """A graph, with the `StateForm` that it has if it holds hidden states."""

    bound: BoundModel
    parameters: Parameters
    graph: pm.Model
    form: StateForm | None
    states: bool  # whether the textbook form was asked for

    @classmethod
    def of(cls, bound: BoundModel, states: bool = False) -> "Exported":
        """Build the default graph, or the textbook form."""
        model, data, parameters = bound.model, bound.data, bound.parameters()
        form = model._state_form(data, parameters) if states else None
        if form is not None:
            return cls(bound, parameters, form.graph(), form, True)
        if states and model.traits.states_only_integrated:
            raise InputError(
                f"{type(model).__name__} has no graph with its states as variables: its filter "
                "integrates them out. Use to_pymc(y), and fit.states() for draws of them."
            )
        plain = cls(bound, parameters, model._exported_graph(data, parameters), None, False)
        return dataclasses.replace(
            plain, form=model._state_form(data, parameters) if plain.hidden else None
        )

    @property
    def hidden(self) -> list[str]:
        """The free variables that are not parameters."""
        return [v.name for v in self.graph.free_RVs if v.name not in self.parameters.drawn]

    def add_forecast(self, data: Observations, future: Future) -> None:
        """Add ``forecast``, for data that have their future regressors."""
        inputs, simulate = list(self.parameters.own), self._given_parameters
        if self.form is not None and (self.states or not self.form.redraws):
            inputs, simulate = [*inputs, *self.form.continued], self.form.simulate
        with self.graph:
            add_forecast(data, future, inputs, simulate)

    def _given_parameters(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """Simulate from the parameters and the data alone, so that a trace need hold no states."""
        draw = draw or {"none": np.zeros(1)}  # to carry the number of draws
        if self.form is not None:
            return self.form.simulate(data, draw | self.form.draw(draw, rng), origin, steps, rng)
        row = np.array([origin + data.lost - 1])
        return predict_from(self.bound.model, data, draw, row, steps, rng)[0].paths[0, :, 0]


def ahead_of(
    bound: BoundModel,
    horizon: int,
    X: TableLike | None,
    sizes: Mapping[str, Any],
    index: TimesLike | None,
) -> tuple[Observations, Future]:
    """Give the data with the future rows of X and of the sizes, and the steps of those rows."""
    model, data = bound.model, bound.data
    check_horizon(horizon := check_count("horizon", horizon), 1, len(data.names))
    future = future_of(data.calendar, data.series.index, horizon, index, model.traits.seasonal)
    for name, given in sizes.items():
        if np.ndim(given) and not isinstance(given, pd.Series):
            raise InputError(
                f"With horizon=, {name} must be a number, or a Series that runs on into the future."
            )
    X = with_future_sizes(X, future, sizes)
    return with_future(model, data, future, X, 1, stream(0, "regressors")), future
