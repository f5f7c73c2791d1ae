"""A forecast: joint paths in the units of the input."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import Displayed, count, label
from bayests._inputs import PeriodRule
from bayests._typing import Floats, Rng
from bayests.data.calendars import Calendar
from bayests.data.future import Future
from bayests.data.numbers import as_numbers
from bayests.data.observations import name_of, names_of
from bayests.data.timeline import as_times, in_kind_of
from bayests.errors import InputError, check_choice, check_count, check_number, check_probability
from bayests.results.aggregation import aggregate
from bayests.results.mixture import PredictiveMixture
from bayests.results.position import Position
from bayests.results.risk import RiskMeasures
from bayests.results.summaries import bands, interval, quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Forecast(RiskMeasures, Displayed):
    """Posterior predictive paths, from `Fit.forecast`.

    Attributes
    ----------
    draws
        A DataArray (chain, draw, time). Each row is one joint path, and carries parameter, state
        and observation uncertainty. Several series add the dimension ``series``; tables then have
        a row for each series and time, and ``forecast["gdp"]`` is the forecast of one.
        The quantiles and risk measures of the first step come from its exact law, not from these.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> forecast = bt.RandomWalk(transform="log").fit(prices, seed=1).forecast(10)
    """

    def __init__(
        self,
        paths: Floats,
        times: pd.Index,
        history: pd.Series | pd.DataFrame,
        first: PredictiveMixture | None = None,
    ) -> None:
        chains, draws = paths.shape[:2]
        coords = {
            "chain": np.arange(chains),
            "draw": np.arange(draws),
            "time": times.rename("time"),
        }
        if history.ndim == 2:
            coords["series"] = list(history.columns)
        self.draws = xr.DataArray(paths, coords, list(coords), name=name_of(history))
        self._times, self._history = times.rename("time"), history
        self._position = Position.of(paths, history.to_numpy(float), first)
        self._first, self._column = first, 0  # the law of the first step, and which of its series
        self._calendar: Calendar | None = None

    def _holding(self, position: Position) -> "Forecast":
        self._position = position
        return self

    def _place(self, series: str) -> int:
        names = list(names_of(self._history))
        return names.index(check_choice("series", str(series), names))

    def __getitem__(self, series: str) -> "Forecast":
        """Give the forecast of one series, with its paths in the same order."""
        k = self._place(series)
        if self._history.ndim == 1:
            return self
        one = Forecast(self.draws.to_numpy()[..., k], self._times, self._history.iloc[:, k])
        one._first, one._column, one._calendar = self._first, k, self._calendar
        return one._holding(self._position.weighted({k: 1.0}))

    def _stacked(self, table: Callable[["Forecast"], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({name: table(self[name]) for name in self._history}, names=["series"])

    @property
    def _paths(self) -> Floats:
        """The paths (draw, time) of the only series."""
        if self._history.ndim == 2:
            raise InputError(
                f"This forecast holds {name_of(self._history)}. Choose one first, as in "
                f"forecast[{self._history.columns[0]!r}]."
            )
        return self.draws.to_numpy().reshape(-1, *self.draws.shape[2:])

    def summary(self, prob: float = 0.9) -> pd.DataFrame:
        """Give the median, the mean and a central interval at each time.

        Prefer the median. Under a log transform the mean may not exist, and its estimate then
        wanders with the seed.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> forecast.summary(prob=0.8)
        """
        if self._history.ndim == 2:
            return self._stacked(lambda one: one.summary(prob))
        table = bands(self._paths, self._times, prob)
        table[["median", "lower", "upper"]] = self._quantiles([0.5, *interval(prob)])
        return table

    def quantile(self, q: float | Sequence[float]) -> pd.DataFrame:
        """Give quantiles at each time, a column for each.

        Parameters
        ----------
        q
            One level between 0 and 1, or several.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> forecast.quantile([0.01, 0.99])
        """
        if self._history.ndim == 2:
            return self._stacked(lambda one: one.quantile(q))
        levels = [check_probability("q", level) for level in np.atleast_1d(q).tolist()]
        return pd.DataFrame(self._quantiles(levels), index=self._times, columns=levels)

    def _quantiles(self, levels: Sequence[float]) -> Floats:
        """Give quantiles (time, level): those of the first step from its law, if that is known."""
        found = quantiles(self._paths, levels)
        if self._first is not None:
            found[0] = [self._first.quantile(level).flat[self._column] for level in levels]
        return found

    def probability(
        self, *, above: float | None = None, below: float | None = None, when: str = "end"
    ) -> float:
        """Give the probability that the series is above a level, below one, or between two.

        Parameters
        ----------
        above, below
            Levels in the units of the input. The comparisons are strict.
        when
            ``"end"`` for the last time, ``"any"`` for at least one time, ``"all"`` for every time.

        Returns
        -------
        float

        Examples
        --------
        >>> forecast.probability(below=5000, when="any")
        """
        check_choice("when", when, ["end", "any", "all"])
        if above is None and below is None:
            raise InputError("Give above=, below= or both.")
        holds = np.ones(self._paths.shape, bool)
        if above is not None:
            holds &= self._paths > check_number("above", above)
        if below is not None:
            holds &= self._paths < check_number("below", below)
        if above is not None and below is not None and above >= below:
            raise InputError(f"No value is both above {above} and below {below}.")
        events = {"end": holds[:, -1], "any": holds.any(axis=1), "all": holds.all(axis=1)}
        return float(events[when].mean())

    def portfolio(self, holdings: Mapping[str, float]) -> "Forecast":
        """Give the forecast of a weighted sum of the series, as for its `value_at_risk`.

        Parameters
        ----------
        holdings
            The units held of each price, or the weight of each return. A short position is
            negative, and a series that is left out is not held.

        Returns
        -------
        Forecast
            The forecast of the one series.

        Examples
        --------
        >>> two = bt.datasets.load("eustockmarkets")[["dax", "ftse"]].iloc[-300:]
        >>> both = bt.BVAR(1, transform="log").fit(two, seed=1).forecast(5)
        >>> both.portfolio({"dax": 1, "ftse": -1}).value_at_risk(0.99)
        """
        given = holdings.to_dict() if isinstance(holdings, pd.Series) else holdings
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"holdings must map names of series to numbers, not {holdings!r}.")
        held = [(self[k], check_number(f"The holding of {k}", x)) for k, x in given.items()]
        paths = np.sum([units * one.draws.to_numpy() for one, units in held], axis=0)
        history = pd.concat([units * one._history for one, units in held], axis=1)
        whole = Forecast(paths, self._times, history.sum(axis=1, skipna=False).rename("portfolio"))
        whole._calendar = self._calendar
        return whole._holding(self._position.weighted({self._place(k): given[k] for k in given}))

    def aggregate(self, rule: PeriodRule, how: str = "sum") -> "Forecast":
        """Gather the paths into longer periods, in the units of the input.

        A period that has begun counts its observed values. One that the horizon does not finish is
        left out, with a warning.

        Parameters
        ----------
        rule
            A pandas frequency, such as ``"QS"`` or ``"YS"``. Or a number of steps: those periods
            start with the forecast, and are labelled by their last times.
        how
            ``"sum"``, ``"mean"`` or ``"last"``.

        Returns
        -------
        Forecast
            The forecast of the periods.

        Examples
        --------
        >>> forecast.aggregate(5, how="mean").summary()
        """
        paths, times, history, ends = aggregate(
            self.draws.to_numpy(), self._times, self._history, rule, how, self._calendar
        )
        return Forecast(paths, times, history)._holding(self._position.gathered(ends))

    def plot(
        self,
        history: int | None = None,
        actual: pd.Series | pd.DataFrame | None = None,
        ax: "Axes | None" = None,
    ) -> "Figure":
        """Draw a fan chart for each series.

        Parameters
        ----------
        history
            How many observations to show before the forecast. By default, four times the horizon.
        actual
            What happened, to draw over the fan: matched by date, or else one value for each time.
        ax
            The axes to draw on. By default, a new figure.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> forecast.plot(history=50)
        """
        from bayests.plots import series

        if self._history.ndim == 2 and ax is None:
            if actual is not None and not isinstance(actual, pd.DataFrame):
                raise InputError("For several series, actual must be a DataFrame.")
            known = {} if actual is None else actual.rename(columns=str)
            return series.each(
                names_of(self._history), lambda k, ax: self[k].plot(history, known.get(k), ax)
            )
        if self._history.ndim == 2:
            raise InputError("ax= has room for one series. Choose it first, as in forecast[name].")
        shown = max(4 * len(self._times), 30) if history is None else history
        past = self._history.iloc[-check_count("history", shown) :]
        outcome = None if actual is None else self._outcome(actual)
        return series.fan_chart(past, self.quantile(series.FAN_LEVELS), outcome, ax)

    def _outcome(self, actual: Any) -> pd.Series:
        """Put what happened on the forecast's own time axis."""
        times = self._times
        if isinstance(actual, pd.DataFrame) and actual.shape[1] == 1:
            actual = actual.iloc[:, 0]
        if not isinstance(actual, pd.Series):
            if np.shape(actual) != (len(times),):
                raise InputError(
                    f"actual must be a Series, or hold {count(len(times), 'value')}: one for each "
                    "time of the forecast."
                )
            actual = pd.Series(actual, times)
        index = in_kind_of(times, as_times(actual.index, "actual"), "actual")
        ahead = (index > self._history.index[-1]) & (index <= times[-1])
        shown = pd.Series(as_numbers(actual, "actual"), index)[ahead]
        fits = shown.index.is_unique and shown.index.isin(times).all()
        if self._calendar is None and self._position.ends is not None and not fits:
            raise InputError(
                "This forecast is of whole periods, and actual has other times. Gather it by the "
                "same rule first."
            )
        return shown

    def _describe(self) -> tuple[list[str], Any]:
        heading = (
            f"Forecast of {name_of(self._history)}, {count(len(self._times), 'step')} after "
            f"{label(self._history.index[-1])}"
        )
        paths = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return [heading, f"{count(paths, 'path')}; 90% intervals."], self.summary()


def forecast_at(
    future: Future,
    paths: Floats,
    history: pd.Series | pd.DataFrame,
    first: PredictiveMixture | None = None,
) -> Forecast:
    """Make the forecast of the times that were asked for, from paths through every step."""
    forecast = Forecast(
        future.take(paths, 2), future.times, history, None if future.asked[0] else first
    )
    if len(future.asked) < len(future.steps):  # Returns add up over the steps between.
        whole = Position.of(paths, history.to_numpy(float), first)
        forecast._position = whole.gathered(future.asked)
    forecast._calendar = future.calendar
    return forecast


def times_of(forecast: Forecast) -> pd.Index:
    """Give the labels of a forecast's steps."""
    return forecast._times


def mixture_forecast(forecasts: Sequence[Forecast], weights: Floats, rng: Rng) -> Forecast:
    """Take each whole path from one of the forecasts, in numbers that follow the weights."""
    first, n = forecasts[0], len(forecasts[0]._position.paths)
    paths = np.empty((n, *first.draws.shape[2:]))
    steps = np.empty(first._position.paths.shape)  # with any that ``index=`` skipped
    chosen = weights.cumsum()[:-1].searchsorted((rng.permutation(n) + rng.random()) / n)
    for k, own in enumerate(forecasts):
        picks = np.resize(rng.permutation(len(own._position.paths)), (chosen == k).sum())
        paths[chosen == k] = own.draws.to_numpy().reshape(-1, *paths.shape[1:])[picks]
        steps[chosen == k] = own._position.paths[picks]
    mixed = Forecast(paths.reshape(first.draws.shape), first._times, first._history)
    mixed._calendar = first._calendar
    return mixed._holding(first._position._replace(paths=steps, first=None))
