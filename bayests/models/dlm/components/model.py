"""What the models that are added up from components share."""

import abc
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from bayests._display import count
from bayests._inputs import TableLike
from bayests._limits import check_paths
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import Range
from bayests.core.traits import Traits
from bayests.data.categories import expanded
from bayests.data.observations import Observations
from bayests.data.regressors import unmoved_notes
from bayests.errors import DataError, InputError
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.components.base import ComponentsLike, Sum, Training, as_sum, identifier
from bayests.models.dlm.components.regression import Regression
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.samplers.blocks import in_blocks

type StateSampler = Callable[[Rng], Callable[[Floats], Floats]]
"""Given a generator, gives a function from one draw of the parameters to the states (T, n)."""


if TYPE_CHECKING:
    from bayests.core.contract import ModelContract as _Hooks
else:
    _Hooks = object


@dataclass(frozen=True, repr=False)
class WithComponents(_Hooks):
    """A mixin that takes a model's parameters, regressors and states from its components.

    It says nothing of the likelihood, which is the job of the model's one base class.
    """

    components: ComponentsLike

    _takes_varying: ClassVar[bool] = False

    def __post_init__(self) -> None:
        self._set("components", as_sum(self.components))
        for name in self._own_ranges().keys() & self._assembly.ranges.keys():
            raise InputError(f"{name} is the observations' own. Give that component a name=.")
        moving = (x for x in self._components if (x.errors, x.volatility) != ("normal", "constant"))
        if not self._takes_varying and (self._assembly.known or any(moving)):
            raise InputError(
                f"{type(self).__name__} takes no known V or W, no G that follows X, and no Student "
                "or stochastic noise in a component. The nearest model that does is DLM."
            )
        super().__post_init__()

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @abc.abstractmethod
    def _own_ranges(self) -> dict[str, Range]:
        """Name the scalar parameters of the observations, which come first."""

    @abc.abstractmethod
    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        """Prepare to draw the states at each of the draws (draw, parameter)."""

    @property
    def _components(self) -> Sum:
        return cast(Sum, self.components)  # since `__post_init__`

    @cached_property
    def _assembly(self) -> Assembly:
        return Assembly(self._components)

    def _ranges(self) -> dict[str, Range]:
        return self._own_ranges() | self._assembly.ranges

    def _structure(self, data: Observations) -> Structure:
        structure = self._assembly.structure(data, leading=len(self._own_ranges()))
        if not (unmoved := self._unmoved(data)):
            return structure
        # A flat prior would leave no forecast for the first time that the regressor moves.
        training = Training.of(data.training.y)
        structure.C[unmoved, unmoved] = (5 * max(training.step, np.nanstd(training.y))) ** 2
        return structure._replace(diffuse=np.setdiff1d(structure.diffuse, unmoved))

    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        return np.nan_to_num(self._assembly.design_ahead(data, origins, horizon))

    def _unmoved(self, data: Observations) -> list[int]:
        """Give the states that get a proper prior, since the fitted rows say nothing of them."""
        return self._assembly.unmoved(data.training)

    def _with_indicators(self, table: pd.DataFrame, times: pd.Index) -> Self:
        """Regress on the indicators of each categorical column, in place of the column."""
        parts, priors = list(self._components), dict(self.priors)
        for i, part in enumerate(parts):
            if not isinstance(part, Regression):
                continue
            parts[i] = replace(part, columns=expanded(part.columns, table, times))
            for column in set(part.columns) - set(expanded(part.columns, table, times)):
                if (prior := priors.pop(f"sigma_{identifier(column)}", None)) is not None:
                    own = expanded([column], table, times)
                    priors |= {f"sigma_{identifier(name)}": prior for name in own}
        if parts == list(self._components):
            return self
        return replace(self, components=Sum(parts), priors=priors)

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(column.name for column in self._assembly.columns.values()))

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        periods = tuple(part._period for part in self._components if part._period)
        lags = dict(sorted(self._assembly.columns.values(), reverse=True))
        return replace(
            super().traits,
            periods=periods,
            regressor_lags=lags,
            regressors_carry_over=self._assembly.carries_over,
        )

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        for name in (x.name for x in self._assembly.columns.values()):
            if name not in data.regressors.names:
                raise DataError(f"{name} is categorical, so only a Regression can take it.")
        self._assembly.design(data)
        return data

    def _notes(self, data: Observations) -> list[str]:
        notes = unmoved_notes([self._assembly.labels[i] for i in self._unmoved(data)])
        if lag := self._assembly.longest_lag:
            rows = count(lag, "row")
            notes.append(f"The likelihood leaves out {rows} at the start, for lack of lags.")
        return notes

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        H = np.array(list(self._assembly.reported.values()))
        paths = self._state_draws(data, draws, rng, lambda theta: H @ theta.T)
        return dict(zip(self._assembly.reported, paths, strict=True))

    def _state_draws(
        self, data: Observations, draws: Draws, rng: Rng, keep: Callable[[Floats], Floats]
    ) -> Floats:
        """Draw the states (T, n) at each draw, and keep rows (row, ...) of them: (row, draw, ...).

        The whole state vector is never held for more than one draw, since it can be long.
        """
        values = vectors(draws)
        rows, *shape = keep(np.zeros((len(data.y), self._assembly.size))).shape
        check_paths(len(values), len(data.y), rows)
        out, sampler = np.empty((rows, len(values), *shape)), self._state_sampler(data, values)

        def work(block: slice, own: Rng) -> None:
            draw = sampler(own)
            for s in range(block.start, block.stop):
                out[:, s] = keep(draw(values[s]))

        in_blocks(len(values), rng, work)
        return out


def vectors(draws: Draws) -> Floats:
    """Lay the parameters end to end, as (draw, parameter)."""
    return np.hstack([values.reshape(len(values), -1) for values in draws.values()])
