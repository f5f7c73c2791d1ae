"""A fitted model, and everything that can be asked of it."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count, label
from bayests._files import PathLike
from bayests._random import stream
from bayests._spec import FrozenMap
from bayests._typing import Draws, Rng
from bayests.data.observations import Observations
from bayests.data.timeline import future_times
from bayests.data.transforms import Transform
from bayests.errors import InputError, StorageError, check_choice, check_count
from bayests.priors import Prior
from bayests.results import storage
from bayests.results.ahead import paths_from, warn_if_exploded
from bayests.results.checks import PredictiveCheck, predictive_check
from bayests.results.diagnostics import Diagnosis, diagnose, scalar_rows
from bayests.results.forecast import Forecast
from bayests.results.residuals import Residuals, one_step, residuals_of
from bayests.results.summaries import interval, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELLS = 2_000_000  # times by draws, in checks and plots that need no more than a sample of draws


class Fit(Displayed):
    """A posterior, with the model and the data behind it. It comes from `Model.fit` or `load`.

    Methods that simulate take a ``seed``. Without one they use the fit's own, so that asking twice
    gives the same answer, before and after saving.

    Attributes
    ----------
    idata
        The draws, the sampler's statistics and the data, as a DataTree for ArviZ.
    model
        The model that was fitted.
    priors
        The prior or the fixed value of each parameter, defaults included.
    settings
        The sampler, its settings and the seed.
    versions
        The versions of the packages that made the draws.
    """

    def __init__(self, idata: xr.DataTree) -> None:
        contents = storage.read_contents(idata)
        self.idata = idata
        self.model: Any = contents.model
        self.priors: Mapping[str, Any] = FrozenMap(contents.priors)
        self.settings: Mapping[str, Any] = FrozenMap(contents.settings)
        self.versions: Mapping[str, str] = FrozenMap(contents.versions)
        self._data = Observations(contents.series, Transform.of(self.model.transform))

    @property
    def data(self) -> pd.Series:
        """The series that was fitted, in the units of the input."""
        return self._data.series.copy()

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give each sampled parameter's moments, central interval and diagnostics."""
        levels = [0.5, *interval(prob)]
        rows = scalar_rows(self._posterior)[1]
        draws = rows.reshape(len(rows), math.prod(self._shape)).T
        median, lower, upper = quantiles(draws, levels).T
        table = self.diagnose().table
        sd = draws.std(axis=0, ddof=min(1, len(draws) - 1))
        moments = {"mean": draws.mean(axis=0), "sd": sd, "median": median}
        described = pd.DataFrame(moments | {"lower": lower, "upper": upper}, index=table.index)
        return described.join(table.drop(columns="mcse_sd"))

    def diagnose(self) -> Diagnosis:
        """Say whether the chains have converged, and if not, what to try."""
        return diagnose(self.idata)

    def states(self, *, seed: int | None = None, draws: int | None = None) -> xr.Dataset:
        """Draw the hidden states given all the data, one path for each posterior draw.

        Parameters
        ----------
        seed
            The seed of the state draws.
        draws
            Use only this many draws of each chain, evenly spaced, to save memory.

        Returns
        -------
        xarray.Dataset
            A variable (chain, draw, time) for each state. It is empty if the model has none.
        """
        kept = self._spaced(draws)
        paths = self.model._states(self._data, self._draws(kept), self._rng(seed, "states"))
        if not paths:
            return xr.Dataset()
        length = next(iter(paths.values())).shape[1]
        coords = {
            "chain": self._posterior["chain"].to_numpy(),
            "draw": self._posterior["draw"].to_numpy()[kept],
            "time": self._data.times[-length:].rename("time"),
        }
        shape = (self._shape[0], len(kept), length)
        return xr.Dataset({k: (list(coords), v.reshape(shape)) for k, v in paths.items()}, coords)

    def forecast(self, horizon: int, *, seed: int | None = None, index: Any = None) -> Forecast:
        """Simulate one path of the next ``horizon`` steps for each posterior draw.

        Parameters
        ----------
        horizon
            The number of steps. The first is the one after the last row of the data.
        seed
            The seed of the paths.
        index
            Labels for the steps, such as an exchange's trading days. By default the data's
            calendar is continued.
        """
        horizon = check_count("horizon", horizon)
        data, rng = self._data, self._rng(seed, "forecast")
        times = future_times(data.series.index, horizon, index)
        paths = paths_from(self.model, data, self._draws(), len(data.values) - 1, horizon, rng)
        warn_if_exploded(paths, data)
        return Forecast(paths.reshape(*self._shape, *paths.shape[1:]), times, data.series)

    def residuals(self) -> Residuals:
        """Compare each observation with its one-step forecast, at the posterior of all the data."""
        draws = self._draws(self._spaced(self._affordable))
        return residuals_of(one_step(self.model, self._data, draws, self._rng(None, "residuals")))

    def posterior_predictive(
        self, *, joint: bool = False, seed: int | None = None
    ) -> PredictiveCheck:
        """Replicate the data from the posterior, and compare.

        Each value is replicated given the real values before it. With ``joint``, whole series are
        simulated from the start instead.
        """
        draws, rng = self._draws(self._spaced(self._affordable)), self._rng(seed, "check")
        return predictive_check(self.model, self._data, draws, "posterior", joint, rng)

    def plot_trace(self, parameters: Sequence[str] | None = None) -> "Figure":
        """Draw each chain's density and trace, for the named parameters or the first twelve."""
        from bayests.plots import checks

        posterior = self._posterior
        if parameters is not None:
            names = [parameters] if isinstance(parameters, str) else parameters
            known = list(map(str, posterior.data_vars))
            posterior = posterior[[check_choice("parameter", name, known) for name in names]]
        labels, rows = scalar_rows(posterior)
        if not labels:
            raise InputError("Every parameter is fixed, so there is no trace to draw.")
        most = 12 if parameters is None else len(labels)
        return checks.traces(labels[:most], rows[:most])

    def plot_states(self, *, seed: int | None = None) -> "Figure":
        """Draw the path of each hidden state, with its bands."""
        from bayests.plots import series

        states = self.states(seed=seed, draws=self._affordable)
        if not states:
            raise InputError(f"{type(self.model).__name__} has no hidden states to draw.")
        fans = {}
        for name, paths in states.items():
            bands = quantiles(paths.to_numpy().reshape(-1, paths.shape[2]), series.FAN_LEVELS)
            fans[str(name)] = pd.DataFrame(bands, states.indexes["time"], series.FAN_LEVELS)
        return series.states(fans)

    def save(self, path: PathLike) -> None:
        """Write the fit as one NetCDF file. An existing file is replaced whole, or not at all."""
        storage.write_tree(self.idata, path)

    @property
    def _posterior(self) -> xr.Dataset:
        return self.idata["posterior"].to_dataset()

    @property
    def _shape(self) -> tuple[int, int]:
        sizes = self.idata["posterior"].sizes
        return sizes["chain"], sizes["draw"]

    @property
    def _affordable(self) -> int:
        """How many draws of each chain a check or a plot uses."""
        return math.ceil(min(max(_CELLS // self._data.values.size, 40), 1000) / self._shape[0])

    def _spaced(self, most: int | None) -> np.ndarray:
        total = self._shape[1]
        n = total if most is None else min(check_count("draws", most), total)
        return np.arange(n) * total // n

    def _draws(self, kept: np.ndarray | slice = slice(None)) -> Draws:
        """Give every parameter's draws, chain after chain."""
        posterior = self._posterior
        n = self._shape[0] * np.arange(self._shape[1])[kept].size
        draws = {}
        for name, prior in self.priors.items():
            if isinstance(prior, Prior):
                values = posterior[name].to_numpy()[:, kept]
                draws[name] = np.array(values.reshape(n, *values.shape[2:]), dtype=float)
            else:
                draws[name] = np.full((n, *np.shape(prior)), prior)
        return draws

    def _rng(self, seed: int | None, purpose: str) -> Rng:
        chosen = self.settings["seed"] if seed is None else check_count("seed", seed, minimum=0)
        return stream(chosen, purpose)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        index, (chains, draws) = self._data.series.index, self._shape
        priors = (f"{k} {'~' if isinstance(v, Prior) else '='} {v}" for k, v in self.priors.items())
        lines = [
            f"{type(self.model).__name__} fitted to {self._data.name}, "
            f"{count(len(index), 'row')} from {label(index[0])} to {label(index[-1])}",
            f"Transform: {self.model.transform}. Sampler: {self.settings['sampler']}, "
            f"{count(chains, 'chain')} of {count(draws, 'draw')}, seed {self.settings['seed']}.",
            f"Priors: {'; '.join(priors)}.",
            self.diagnose().verdict,
        ]
        return lines, self.summary()[["mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]]


def load(path: PathLike) -> Fit:
    """Open a fit that `Fit.save` wrote. The file is only data: no code in it is run."""
    tree = storage.read_tree(path)
    try:
        fit = Fit(tree)
        fit._draws()
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise StorageError(f"{path} is not a whole bayests fit: {cause}") from None
    return fit
