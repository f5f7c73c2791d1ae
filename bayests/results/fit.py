"""A fitted model, and everything that can be asked of it."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count, span
from bayests._files import PathLike
from bayests._inputs import SeriesLike, SizesLike, TableLike, TimesLike
from bayests._limits import DRAWS, check_horizon, check_limit, check_numbers, check_paths
from bayests._random import stream
from bayests._spec import FrozenMap
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.future import Future, future_of
from bayests.data.observations import Observations, names_of
from bayests.data.sizes import check_taken, given_sizes, with_future_sizes
from bayests.data.transforms import transform_of
from bayests.errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_count,
    check_flag,
    warn,
)
from bayests.priors import Prior
from bayests.results import storage
from bayests.results.ahead import forecast_from, warn_if_exploded, with_future
from bayests.results.checks import PredictiveCheck, predictive_check
from bayests.results.diagnostics import (
    Diagnosis,
    convergence_problems,
    diagnose,
    parameters_in,
    scalar_rows,
)
from bayests.results.evidence import LogEvidence
from bayests.results.exhibits import Exhibit, Section
from bayests.results.forecast import Forecast, forecast_at
from bayests.results.mixture import PredictiveMixture
from bayests.results.residuals import Residuals, one_step, residuals_of
from bayests.results.summaries import fan, interval, quantiles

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

    Examples
    --------
    >>> nile = bt.datasets.load("nile")
    >>> model = bt.DLM(bt.Level())
    >>> fit = model.fit(nile, seed=1)
    """

    _by_date = True  # Files from before seasons followed the date say otherwise.

    def __init__(self, idata: xr.DataTree, contents: storage.Contents) -> None:
        self.idata = idata
        self.model: Any = contents.model
        self.priors: Mapping[str, Any] = FrozenMap(contents.priors)
        self.settings: Mapping[str, Any] = FrozenMap(contents.settings)
        self.versions: Mapping[str, str] = FrozenMap(contents.versions)
        transform = transform_of(self.model.transform, names_of(contents.series))
        data = Observations(contents.series, transform, contents.regressors)
        self._data, self._by_date = data.on_exchange(contents.exchange), contents.by_date
        if contents.fitted_rows is not None:
            fitted = self._data.rows(0, contents.fitted_rows)
            self._data = dataclasses.replace(
                self._data, fitted=fitted, updated_to=len(self._data.y)
            )

    @property
    def notes(self) -> list[str]:
        """What the model did with the data that a reader of the results should know."""
        notes, periods = self.model._notes(self._data), self.model.traits.periods
        if not self._by_date and any(
            ((np.diff(self._data.positions(p)) - 1) % p).any() for p in periods
        ):
            notes = [
                *notes,
                "This fit was sampled with its seasons counted in rows, which holidays or a change "
                "of the clocks put out of step with the dates. Fit it again.",
            ]
        return notes + self.model._corrections(self._data, storage.model_fields(self.idata))

    @property
    def updates(self) -> pd.DataFrame:
        """The ``rows`` and the ``method`` of each `update` of the draws, by its last time."""
        done, index = storage.updates_in(self.idata), self._data.series.index
        ends = np.array([rows for rows, _ in done], int)
        added = np.diff(ends, prepend=len(self._data.training.series))
        methods = [method for _, method in done]
        return pd.DataFrame({"rows": added, "method": methods}, index[ends - 1].rename("time"))

    @property
    def data(self) -> pd.Series | pd.DataFrame:
        """The series that was fitted, in the units of the input."""
        return self._data.series.copy()

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give each sampled parameter's moments, central interval and diagnostics.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter, or each entry of one.

        Examples
        --------
        >>> fit.summary(prob=0.95)
        """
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
        """Say whether the chains have converged, and if not, what to try.

        Returns
        -------
        Diagnosis
            The verdict, and each parameter's R-hat and effective sample sizes.

        Examples
        --------
        >>> fit.diagnose().ok
        """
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

        Examples
        --------
        >>> fit.states(draws=100)["level"].mean(["chain", "draw"])
        """
        kept = self._spaced(draws)
        check_paths(self._shape[0] * len(kept), len(self._data.y))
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

    def forecast(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
        paths: int | None = None,
        calendar: str | None = None,
    ) -> Forecast:
        """Simulate paths of the next ``horizon`` steps from the posterior.

        Parameters
        ----------
        horizon
            The number of steps. The first is the one after the last row of the data.
        X
            The future regressors, by date and name: a DataFrame, or a dict whose values are Series,
            single numbers, lists with a value for each step, or other forecasts. The uncertainty
            of a forecast is carried into this one.
        trials, exposure
            For a model of counts, their future sizes: a number, a Series, or one for each step.
        seed
            The seed of the paths.
        index
            The ``horizon`` times to forecast, each at its true distance. By default the data's
            calendar is continued. On a trading calendar, a few skipped days count as holidays.
        paths
            The least number of paths. It is rounded up so that each draw gives as many, and by
            default each gives one. More paths make tail figures beyond the first step more precise.
        calendar
            An exchange, such as ``"BVMF"``, whose holidays are skipped. By default, the fit's own.

        Returns
        -------
        Forecast
            Joint paths in the units of the input, with their quantiles and risk measures.

        Examples
        --------
        >>> fit.forecast(5).summary()
        """
        future = self._future(horizon, index, calendar)
        kept = self._repeated(paths, steps := len(future.steps))
        data = self._ahead(future, X, seed, given_sizes(trials, exposure), len(kept))
        rng, last = self._rng(seed, "forecast"), len(data.values) - 1
        values, prediction = forecast_from(self.model, data, self._draws(kept), last, steps, rng)
        first = None
        if prediction is not None and not self.model.traits.counts:
            simulated = prediction.paths[:, 0]
            first = PredictiveMixture(prediction.first, simulated, data.transform, data.values[-1:])
        return self._forecast_of(values, future, data, first)

    def update(
        self,
        new: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
    ) -> Self:
        """Give the posterior after more rows, under the priors of the first fit.

        The draws are reweighted by the predictive density of the new rows. When that leaves too few
        effective draws they are moved, or else the model is refitted: `updates` says which.

        Parameters
        ----------
        new
            A Series or a DataFrame by date; or one value, or a list, for the next times. Rows that
            the fit already has must agree with it, so a whole file can be passed again.
        X, trials, exposure
            As for `Model.fit`, at the new times.

        Returns
        -------
        Fit
            A new fit, which has checked its convergence; or this one, if no row is new.

        Examples
        --------
        >>> nile = bt.datasets.load("nile")
        >>> fit = bt.RandomWalk().fit(nile[:-1], seed=1).update(nile)
        >>> fit.updates["method"].tolist()
        ['reweighted']
        """
        return self.model._update(self, new, X, trials, exposure)

    def log_evidence(self, *, given: int | None = None, seed: int | None = None) -> LogEvidence:
        """Estimate the log marginal likelihood, in the units of the input.

        Parameters
        ----------
        given
            How many first rows to take as given. By default, as few as the model allows: its lags,
            or its diffuse period. Two models can be compared only if this is the same for both.
        seed
            The seed of the integration.

        Returns
        -------
        LogEvidence
            The ``value``, its Monte Carlo error ``se``, and how much it depends on the priors.

        Examples
        --------
        >>> fit = bt.RandomWalk().fit(bt.datasets.load("nile"), seed=1)
        >>> round(fit.log_evidence().value)
        -650
        """
        given = None if given is None else check_count("given", given, minimum=0)
        return self.model._log_evidence(self, given, self._rng(seed, "evidence"))

    def residuals(self) -> Residuals:
        """Compare each observation with its one-step forecast, at the posterior of all the data.

        Returns
        -------
        Residuals
            The residuals, with their tests and plots.

        Examples
        --------
        >>> fit.residuals().table.tail()
        """
        draws = self._draws(self._spaced(self._affordable))
        return residuals_of(one_step(self.model, self._data, draws, self._rng(None, "residuals")))

    def posterior_predictive(
        self, *, joint: bool = False, seed: int | None = None
    ) -> PredictiveCheck:
        """Replicate the data from the posterior, and compare.

        Each value is replicated given the real values before it. With ``joint``, whole series are
        simulated from the start instead.

        Parameters
        ----------
        joint
            Whether to simulate whole series, in place of one step at a time.
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        PredictiveCheck
            The replicates, and a table that sets their statistics against the data's.

        Examples
        --------
        >>> fit.posterior_predictive().table
        """
        draws, rng = self._draws(self._spaced(self._affordable)), self._rng(seed, "check")
        return predictive_check(self.model, self._data, draws, "posterior", joint, rng)

    def to_arviz(
        self, *, states: bool = False, seed: int | None = None, draws: int | None = None
    ) -> xr.DataTree:
        """Give a copy of `idata` with the groups that ArviZ's comparisons and checks need.

        Each term of ``log_likelihood`` is the density of one value given those before it, in the
        units of the input. The predictive groups replicate each value of the transformed series,
        likewise given the real values before it.

        Parameters
        ----------
        states
            Add draws of the states, so that the tree suits ``model.to_pymc(y, states=True)``.
            States that the default graph holds are always added.
        seed, draws
            As for `states`.

        Returns
        -------
        xarray.DataTree
            With the further groups ``log_likelihood``, ``log_prior``, ``prior``,
            ``prior_predictive`` and ``posterior_predictive``.

        Examples
        --------
        >>> az.loo(fit.to_arviz())
        """
        kept, rng_for = self._spaced(draws), functools.partial(self._rng, seed)
        check_flag("states", states)
        return self.model._arviz_tree(self, kept, self._draws(kept), states, rng_for)

    def plot_trace(self, parameters: Sequence[str] | None = None) -> "Figure":
        """Draw each chain's density and trace, for the named parameters or the first twelve.

        Parameters
        ----------
        parameters
            Their names.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_trace(["sigma_level"])
        """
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
        """Draw the path of each hidden state, with its bands.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_states()
        """
        from bayests.plots import series

        states = self.states(seed=seed, draws=self._affordable)
        if not states:
            raise InputError(f"{type(self.model).__name__} has no hidden states to draw.")
        times = states.indexes["time"]
        flat = {str(k): v.to_numpy().reshape(-1, len(times)) for k, v in states.items()}
        return series.states({name: fan(paths, times) for name, paths in flat.items()})

    def save(self, path: PathLike) -> None:
        """Write the fit as one NetCDF file. An existing file is replaced whole, or not at all.

        Parameters
        ----------
        path
            The file, which `load` opens.

        Examples
        --------
        >>> fit.save("nile.nc")
        """
        storage.write_tree(self.idata, path)

    def _exhibits(self) -> Iterator[Exhibit]:
        """Give what a report shows of this kind of fit, beside what it shows of every one."""
        if self.states(draws=1):
            yield Exhibit("Paths of the coefficients and states", self.plot_states())

    def _sections(self, options: Mapping[str, Any]) -> list[Section]:
        """Answer the options of an analysis. See `Traits.options`."""
        return []

    def _warn(self) -> None:
        """Warn of whatever casts doubt on the draws."""
        if problems := convergence_problems(self.idata):
            fault = (
                "cannot be trusted"
                if self.settings["sampler"] == "laplace"
                else "has not converged"
            )
            warn(f"{type(self.model).__name__} {fault}. {' '.join(problems)}", ConvergenceWarning)

    def _repeated(self, paths: int | None, horizon: int) -> Ints:
        """Give the draw behind each of a chain's paths."""
        (chains, draws), each = self._shape, 1
        if paths is not None:
            each = math.ceil(check_count("paths", paths) / (chains * draws))
            shape = {"paths": paths, "steps": horizon, "series": len(self._data.names)}
            check_numbers("the forecast", shape, "Lower paths, or shorten the horizon.")
            check_limit("paths", paths, DRAWS, 8 * math.prod(shape.values()), "Lower paths.")
        return np.arange(draws).repeat(each)

    def _forecast_of(
        self,
        paths: Floats,
        future: Future,
        data: Observations,
        first: PredictiveMixture | None = None,
    ) -> Forecast:
        warn_if_exploded(paths, data)
        by_chain = paths.reshape(self._shape[0], -1, *paths.shape[1:])
        return forecast_at(future, by_chain, data.series, first)

    def _future(self, horizon: int, index: TimesLike | None, calendar: str | None) -> Future:
        """Give the steps to simulate, and the times among them that were asked for."""
        size = math.prod(self._shape), len(self._data.names)
        check_horizon(horizon := check_count("horizon", horizon), *size)
        data, counts_rows = self._data.on_exchange(calendar), self.model.traits.seasonal
        future = future_of(data.calendar, data.series.index, horizon, index, counts_rows)
        check_horizon(len(future.steps), *size)
        return future

    def _ahead(
        self,
        future: Future,
        X: TableLike | None,
        seed: int | None,
        sizes: Mapping[str, Any] = FrozenMap(),
        per_chain: int | None = None,
    ) -> Observations:
        """Give the data with the labels and the regressors of the steps ahead."""
        n, rng = self._shape[0] * (per_chain or self._shape[1]), self._rng(seed, "regressors")
        check_taken(sizes, self._data.regressors.names, "this fit")
        return with_future(
            self.model, self._data, future, with_future_sizes(X, future, sizes), n, rng
        )

    @property
    def _posterior(self) -> xr.Dataset:
        return parameters_in(self.idata)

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
        """Give the draws of every parameter and latent variable, chain after chain."""
        n = self._shape[0] * np.arange(self._shape[1])[kept].size

        def joined(variable: Any) -> Floats:
            values = variable.to_numpy()[:, kept]
            return np.array(values, dtype=float, order="C").reshape(n, *values.shape[2:])

        draws = {}
        for name, prior in self.priors.items():
            if isinstance(prior, Prior):
                draws[name] = joined(self.idata["posterior"][name])
            else:
                draws[name] = np.full((n, *np.shape(prior)), prior)
        for key, variable in self.idata["posterior"].data_vars.items():
            if variable.attrs.get("role") == "state":
                draws[str(key)] = joined(variable)
        latent = self.idata["latent"].data_vars if "latent" in self.idata.children else {}
        draws |= {str(name): joined(variable) for name, variable in latent.items()}
        return draws or {"none": np.zeros(n)}  # to carry n

    def _rng(self, seed: int | None, purpose: str) -> Rng:
        chosen = self.settings["seed"] if seed is None else check_count("seed", seed, minimum=0)
        return stream(chosen, purpose)

    @property
    def _priors_in_words(self) -> list[str]:
        sharing: dict[object, list[str]] = {}  # A prior may cover several parameters jointly.
        for name, prior in self.priors.items():
            sharing.setdefault(
                prior if isinstance(prior, Prior) and prior._shared else name, []
            ).append(name)
        groups = [(", ".join(names), self.priors[names[0]]) for names in sharing.values()]
        return [f"{k} {'~' if isinstance(prior, Prior) else '='} {prior}" for k, prior in groups]

    def _updates_in_words(self) -> list[str]:
        methods = [method for _, method in storage.updates_in(self.idata)]
        refits = count(methods.count("refitted"), "time")
        return [f"Updated {count(len(methods), 'time')}, and refitted {refits}."] if methods else []

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        index, (chains, draws) = self._data.series.index, self._shape
        lines = [
            f"{type(self.model).__name__} fitted to {self._data.name}, "
            f"{count(len(index), 'row')} from {span(index[0], index[-1])}",
            self._data.calendar.describe(index),
            f"Transform: {self.model.transform}. Sampler: {self.settings['sampler']}, "
            f"{count(chains, 'chain')} of {count(draws, 'draw')}, seed {self.settings['seed']}.",
            f"Priors: {'; '.join(self._priors_in_words)}.",
            *self.notes,
            *self._updates_in_words(),
            self.diagnose().verdict,
        ]
        return lines, self.summary()[["mean", "sd", "lower", "upper", "ess_bulk", "r_hat"]]


def fit_of(tree: xr.DataTree, model: Any = None) -> Fit:
    """Wrap a tree in the kind of fit that its model gives. By default the tree names the model."""
    contents = storage.read_contents(tree, model)
    return contents.model._fit_class(tree, contents)


def warn_of_problems[F: Fit](fit: F) -> F:
    """Let a new fit check itself, and hand it back."""
    fit._warn()
    return fit


def draws_of(fit: Fit, most: int | None = None) -> Draws:
    """Give the draws of every parameter and latent variable: all, or so many of each chain."""
    return fit._draws(slice(None) if most is None else fit._spaced(most))


def thinned[F: Fit](fit: F, most: int) -> F:
    """Keep at most so many evenly spaced draws of each chain."""
    if fit._shape[1] <= most:
        return fit
    return cast(F, fit_of(fit.idata.isel(draw=fit._spaced(most), missing_dims="ignore"), fit.model))


def priors_in_words(fit: Fit) -> list[str]:
    """Give a line for each prior or fixed value."""
    return fit._priors_in_words


def exhibits_of(fit: Fit) -> Iterator[Exhibit]:
    """Give the figures and tables that are particular to a fit's family."""
    return fit._exhibits()


def sections_of(fit: Fit, options: Mapping[str, Any]) -> list[Section]:
    """Give a fit's answers to the options of an analysis."""
    return fit._sections(options)
