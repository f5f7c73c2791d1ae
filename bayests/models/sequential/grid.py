"""A discrete posterior over some parameters, as it stood at each time."""

import dataclasses
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import Displayed, count, listing
from bayests._limits import DRAWS, check_numbers, check_size
from bayests._random import resolve_seed, stream
from bayests._typing import Floats
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice, warn
from bayests.kernels.priors import log_prior
from bayests.models.dlm.components.model import vectors
from bayests.models.sequential.history import Run
from bayests.priors import Normal, Prior
from bayests.results.forecast import Forecast
from bayests.samplers.settings import Samples

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Grid(Displayed):
    """The posterior over a grid of parameter values.

    Attributes
    ----------
    table
        Each point's ``log_likelihood`` and ``probability``, given all the data.
    probabilities
        Each point's probability at each time, given the values until then.
    """

    table: pd.DataFrame
    probabilities: pd.DataFrame
    _model: Any
    _data: Observations

    @property
    def best(self) -> Any:
        """The model with its parameters fixed at the likeliest point."""
        point = self._points.iloc[self.table.probability.argmax()]
        return dataclasses.replace(self._model, priors={**self._model.priors, **point})

    def summary(self) -> pd.DataFrame:
        """Give each parameter's posterior mean, sd and mode."""
        points, weights = self._points, self.table.probability.to_numpy()
        mean = weights @ points
        sd = np.sqrt(weights @ (points - mean) ** 2)
        return pd.DataFrame({"mean": mean, "sd": sd, "mode": points.iloc[weights.argmax()]})

    def forecast(
        self, horizon: int, *, draws: int = 4000, seed: int | None = None, **arguments: Any
    ) -> Forecast:
        """Forecast from the mixture of all the points. See `Fit.forecast`."""
        seed, n = resolve_seed(seed), check_size("draws", draws, DRAWS)
        rows = stream(seed, "grid").choice(len(self.table), (1, n), p=self.table.probability)
        points = {name: column.to_numpy()[rows] for name, column in self._points.items()}
        # Any prior will do to mark these parameters as drawn.
        marked = {**self._model.priors, **dict.fromkeys(points, Normal(0, 1))}
        model = dataclasses.replace(self._model, priors=marked)
        record = {"sampler": "grid", "chains": 1, "draws": n, "seed": seed}
        fit = model._make_fit(
            self._data, model._parameters(self._data), Samples(points, {}), record
        )
        return fit.forecast(horizon, **arguments)

    def plot(self) -> "Figure":
        """Draw each parameter's posterior through time, and at the end."""
        from bayests.models.sequential import plots

        by_point = self.probabilities.T
        return plots.grid({k: by_point.groupby(level=k).sum().T for k in self._points})

    @property
    def _points(self) -> pd.DataFrame:
        return self.table.index.to_frame(index=False)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        what = f"{type(self._model).__name__} on {self._data.name}"
        return [f"{what}: the posterior over {count(len(self.table), 'point')}"], self.summary()


def weigh_grid(model: Any, data: Observations, given: Any) -> Grid:
    """Run the filter at each point."""
    parameters = model._parameters(data)
    if not isinstance(given, Mapping) or not given:
        raise InputError("The grid must be a dict such as {'discount': [0.8, 0.9, 1]}.")
    scalars = [name for name, entry in parameters.own.items() if not entry.default.shape]
    axes = {check_choice("parameter", k, scalars): _axis(model, k, v) for k, v in given.items()}
    if others := [k for k in parameters.own if k in parameters.drawn and k not in axes]:
        raise InputError(f"The grid needs values for {listing(others)} too, or fix them.")
    shape = {"times": len(data.y)} | {name: len(axis) for name, axis in axes.items()}
    check_numbers("the grid", shape, "Use fewer points, or sample with a prior.")

    index = pd.MultiIndex.from_product(axes.values(), names=axes)
    drawn = dataclasses.replace(model, priors={**model.priors, **dict.fromkeys(axes, Normal(0, 1))})
    setup, fixed = drawn._setup(data), parameters.draw(1, stream(0, "grid"))
    logs = np.empty((len(data.y), len(index)))
    for j, point in enumerate(itertools.product(*axes.values())):
        values = vectors(fixed | {k: np.array([x]) for k, x in zip(axes, point, strict=True)})[0]
        logs[:, j] = Run.of(values, setup).terms.cumsum()
    logs[np.isnan(logs)] = -np.inf
    before = sum(_log_prior(parameters.own[k], index.get_level_values(k)) for k in axes)
    if not np.isfinite(logs[-1] + before).any():
        raise InputError("No point of the grid has both a prior density and a likelihood.")
    weights = special.softmax(logs + before, axis=1)
    index = index if len(axes) > 1 else index.get_level_values(0)
    table = pd.DataFrame({"log_likelihood": logs[-1], "probability": weights[-1]}, index)
    for name, axis in axes.items():
        margin = table.probability.groupby(level=name).sum()
        open_ends = [x for x in (axis[0], axis[-1]) if x not in parameters.own[name].limits]
        if len(axis) > 3 and margin.idxmax() in open_ends:
            warn(
                f"The likeliest {name}, {margin.idxmax():g}, is at the edge of the grid. Extend it."
            )
    return Grid(table, pd.DataFrame(weights, data.times.rename("time"), index), model, data)


def _axis(model: Any, name: str, given: Any) -> list[float]:
    if np.ndim(given) != 1 or not len(given):
        raise InputError(f"The grid of {name} must be a list of numbers, not {given!r}.")
    checked = (dataclasses.replace(model, priors={**model.priors, name: x}) for x in given)
    return sorted({own.priors[name] for own in checked})


def _log_prior(entry: Any, points: pd.Index) -> Floats:
    if not isinstance(entry.prior, Prior):
        return np.zeros(len(points))
    row, (lower, upper) = entry.prior._row(entry.limits), entry.prior._within(entry.limits)
    inner = np.clip(points, np.nextafter(lower, upper), np.nextafter(upper, lower))
    logs = np.array([log_prior(x, row) for x in inner])
    return np.where((lower <= points) & (points <= upper), logs, -np.inf)
