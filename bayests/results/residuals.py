"""One-step residuals: each observation against what the model expected the step before."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import Displayed, count
from bayests._typing import Draws, Floats, Rng
from bayests.data.observations import Observations
from bayests.data.quotes import by_series
from bayests.errors import InputError, check_choice, check_count
from bayests.results.ahead import predict_from
from bayests.results.intervals import randomised_scores
from bayests.results.prediction import Predictor
from bayests.results.summaries import autocorrelation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OneStep(NamedTuple):
    """Each observation that a model predicts, against its forecast from the step before."""

    observed: pd.Series  # (time,), in the units of the input
    centre: Floats  # (time,), in the units of the input
    replicates: Floats  # (time, draw), in the units of the input
    scores: Floats  # (time, draw): standard normal, if the model and the draw are right

    def split(self) -> dict[str, "OneStep"]:
        """Take apart several series, which run along the last axis of every field."""
        return {
            name: OneStep(column, *(values[..., j] for values in self[1:]))
            for j, (name, column) in enumerate(self.observed.items())
        }


def one_step(model: Predictor, data: Observations, draws: Draws, rng: Rng) -> OneStep:
    """Predict each observation from those before it."""
    rows = np.arange(model._conditioned(data) + data.lost - 1, len(data.values) - 1)
    prediction, paths = predict_from(model, data, draws, rows, 1, rng)
    centre = np.median(prediction.first.centre, axis=1)[:, None, None]
    at = rows + 1 - data.lost
    y, bounds = data.y[at], np.zeros((*data.y[at].shape, 2))
    if quotes := model._quotes(data):
        y = np.where(by_series([own.seen for own in quotes], data)[at], y, np.nan)
        bounds = by_series([own.bounds for own in quotes], data)[at]
    return OneStep(
        data.series.iloc[rows + 1],
        data.transform.restore(centre, data.values[rows])[:, 0, 0],
        paths[:, 0],
        randomised_scores(prediction.first, y, bounds, rng),
    )


@dataclass(frozen=True, repr=False, eq=False)
class Residuals(Displayed):
    """One-step residuals, from `Fit.residuals`.

    Attributes
    ----------
    table
        By time: the ``observed`` value, the ``predicted`` one and their ``error``, in the units of
        the input; the ``pit``, which is the predictive cdf at the observed value; and the
        ``residual``, the standard normal quantile of the PIT. Under the model, the residuals are
        close to independent standard normals. Several series have a row for each series and time,
        and ``residuals["gdp"]`` gives those of one.

    Examples
    --------
    >>> residuals = bt.RandomWalk().fit(bt.datasets.load("nile"), seed=1).residuals()
    """

    table: pd.DataFrame

    def __getitem__(self, series: str) -> "Residuals":
        """Give the residuals of one of several series."""
        if not self._names:
            raise InputError("These are the residuals of one series already. See .table.")
        return Residuals(self.table.loc[check_choice("series", series, self._names)])

    @property
    def _names(self) -> list[str]:
        return list(self.table.index.unique("series")) if self.table.index.nlevels > 1 else []

    def autocorrelation(self, lags: int = 20) -> pd.DataFrame:
        """Give the autocorrelations of the residuals and their squares, with Ljung-Box p-values.

        Parameters
        ----------
        lags
            The longest lag.

        Returns
        -------
        pandas.DataFrame
            A row for each lag.

        Examples
        --------
        >>> residuals.autocorrelation(5)
        """
        if self._names:
            tables = {name: self[name].autocorrelation(lags) for name in self._names}
            return pd.concat(tables, names=["series"])
        z = self.table.residual.to_numpy()
        n = np.isfinite(z).sum()
        steps = np.arange(1, min(check_count("lags", lags), n - 1) + 1)
        columns = {}
        for name, x in (("residual", z), ("squared", z**2)):
            columns[name] = np.array([autocorrelation(x, lag) for lag in steps])
            statistic = n * (n + 2) * np.cumsum(columns[name] ** 2 / (n - steps))
            columns[f"{name}_p"] = special.chdtrc(steps, statistic)
        return pd.DataFrame(columns, index=pd.Index(steps, name="lag"))

    def plot(self) -> "Figure":
        """Draw the residuals, the histogram of the PIT, and both autocorrelations.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> residuals.plot()
        """
        from bayests.plots import checks

        if self._names:
            return checks.multivariate_residuals(self.table, self.autocorrelation())
        return checks.residuals(self.table, self.autocorrelation())

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        if self._names:
            lines = [f"{name}: {'. '.join(self[name]._describe()[0])}" for name in self._names]
            return ["One-step residuals", *lines], self.table.groupby("series").tail(2)
        z, tests = self.table.residual, self.autocorrelation(10)
        lines = [
            f"{count(z.count(), 'one-step residual')}: mean {z.mean():.2f}, sd {z.std():.2f}, "
            f"kurtosis {z.kurt() + 3:.1f} (0, 1 and 3 under the model)",
            f"Ljung-Box over {count(len(tests), 'lag')}: p = {tests.residual_p.iloc[-1]:.2g} for "
            f"the residuals, and p = {tests.squared_p.iloc[-1]:.2g} for their squares.",
        ]
        return lines, self.table.tail()


def residuals_of(steps: OneStep) -> Residuals:
    """Average the one-step forecasts over the draws."""
    if steps.observed.ndim == 2:
        tables = {name: residuals_of(one).table for name, one in steps.split().items()}
        return Residuals(pd.concat(tables, names=["series"]))
    # Each is worked out in its nearer tail, where a crash of 20 sd keeps its digits.
    side = np.where(steps.scores.mean(axis=1) > 0, -1.0, 1.0)
    log_tails = special.log_ndtr(side[:, None] * steps.scores)
    log_tail = special.logsumexp(log_tails, axis=1) - np.log(log_tails.shape[1])
    residual = side * special.ndtri_exp(log_tail)
    observed = steps.observed.to_numpy()
    columns = {
        "observed": observed,
        "predicted": steps.centre,
        "error": observed - steps.centre,
        "residual": residual,
        "pit": special.ndtr(residual),
    }
    return Residuals(pd.DataFrame(columns, index=steps.observed.index.rename("time")))
