"""Backtesting two routes to the same totals: adding up fine forecasts, and modelling the totals."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayests._display import Displayed, count
from bayests._inputs import PeriodRule, SeriesLike
from bayests._limits import listed
from bayests._random import stream
from bayests._typing import Floats, Ints
from bayests.core.bound import BoundModel, series_for, settings_for
from bayests.core.model import Model
from bayests.data.observations import as_series
from bayests.data.periods import WAYS, Periods
from bayests.errors import (
    ConvergenceWarning,
    DataError,
    InputError,
    check_choice,
    check_count,
    warn,
)
from bayests.evaluation.comparison import LEVEL, mean_difference
from bayests.evaluation.scores import sample_scores
from bayests.results.diagnostics import convergence_problems
from bayests.results.fit import draws_of
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST = 4  # pairs of errors for a test


class GrangerNewbold(NamedTuple):
    """A test of equal mean squared errors. The first forecast is worse if these are positive."""

    correlation: float
    statistic: float
    p: float


def granger_newbold(first: ArrayLike, second: ArrayLike, horizon: int = 1) -> GrangerNewbold:
    """Test whether two series of forecast errors have the same mean square.

    They do if their sum and their difference are uncorrelated. Granger and Newbold took the errors
    to be normal and independent. Here the variance of the product comes from the data, as in a
    `backtest`, so the test allows for heavy tails, clustered volatility and overlapping horizons.

    Parameters
    ----------
    first, second
        The errors of two forecasts, from the same consecutive origins.
    horizon
        How many steps ahead they are.

    Returns
    -------
    GrangerNewbold
        The ``correlation``, the t ``statistic`` and its two-sided ``p``. The last two are NaN, with
        a warning, if the errors are too few for their horizon or for their persistence.

    Examples
    --------
    >>> flow = bt.datasets.load("nile")["flow"]
    >>> naive, average = flow.diff()[5:], (flow - flow.rolling(5).mean().shift())[5:]
    >>> bt.granger_newbold(naive, average).p
    """
    test = granger_newbold_test(first, second, check_count("horizon", horizon))
    if math.isnan(test.p):
        warn("The errors are too few, for their horizon or their persistence, to be tested.")
    return test


def granger_newbold_test(first: ArrayLike, second: ArrayLike, horizon: int) -> GrangerNewbold:
    """Do `granger_newbold`, without its warning."""
    try:
        a, b = (np.asarray(x, float) for x in (first, second))
    except (TypeError, ValueError):
        a = b = np.empty(0)
    if a.ndim != 1 or a.shape != b.shape or not np.isfinite([a, b]).all() or len(a) < _FEWEST:
        raise InputError(
            f"The errors must be two lists of {_FEWEST} or more finite numbers, in pairs."
        )
    if not ((a + b).any() and (a - b).any()):
        return GrangerNewbold(0.0, 0.0, 1.0)
    products = np.prod([(a + sign * b) / math.hypot(*(a + sign * b)) for sign in (1, -1)], axis=0)
    test = mean_difference(products, horizon)
    statistic = test.mean / test.se if test.se else math.copysign(math.inf, test.mean)
    return GrangerNewbold(float(products.sum()), statistic, test.p)


@dataclass(frozen=True, repr=False, eq=False)
class TotalsBacktest(Displayed):
    """The result of `backtest_totals`.

    Attributes
    ----------
    scores
        A row for each route, horizon and period: the ``actual`` total, the forecast's ``median``
        and 90% interval, and its ``crps``.
    settings
        The design, with the seed that repeats it.
    """

    scores: pd.DataFrame
    settings: dict[str, Any]

    @property
    def table(self) -> pd.DataFrame:
        """By horizon and route: the RMSE and MAE of the median, the CRPS and the coverage."""
        s = self.scores
        error, inside = s.actual - s["median"], s.actual.between(s.lower_90, s.upper_90)
        own = {"rmse": error**2, "mae": error.abs(), "crps": s.crps, "coverage_90": inside}
        table = pd.DataFrame(own).groupby([s.horizon, s.route], sort=False).mean()
        return table.assign(rmse=table.rmse**0.5).sort_index(level=0, sort_remaining=False)

    @property
    def tests(self) -> pd.DataFrame:
        """By horizon: the ``ratio`` of mean squared errors, coarse over fine, and its test."""
        rows = {}
        for h, own in self.scores.groupby("horizon"):
            coarse, fine = (x.actual - x["median"] for _, x in own.groupby("route"))
            rows[h] = {"totals": len(fine), "ratio": (coarse**2).mean() / (fine**2).mean()}
            rows[h] |= granger_newbold_test(coarse, fine, h)._asdict()
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")

    @property
    def conclusion(self) -> str:
        """The result in words."""
        lines = []
        for h, row in self.tests.iterrows():
            better = "Adding up the fine forecasts" if row.ratio > 1 else "Modelling the totals"
            doubt = "is beyond chance" if row.p < LEVEL else "could be chance"
            test = f"which {doubt} (Granger-Newbold p = {row.p:.2g})"
            if math.isnan(row.p):
                test = "which are too few to tell whether that is chance"
            lines.append(
                f"{count(h, 'period')} ahead: {better.lower()} has a mean squared error "
                f"{1 - min(row.ratio, 1 / row.ratio):.0%} lower over {row.totals:.0f} totals, "
                f"{test}."
            )
        return "\n".join(lines)

    def plot(self) -> "Figure":
        """Draw each route's errors, with their 90% intervals, at each horizon."""
        from bayests.plots import scores

        return scores.routes(self.scores)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        heading = f"Two routes to the {self.settings['how']} by the rule {self.settings['rule']!r}"
        return [heading, *self.conclusion.splitlines()], self.table


def backtest_totals(
    fine: Model,
    coarse: Model,
    y: SeriesLike,
    rule: PeriodRule,
    *,
    how: str = "sum",
    test: int | None = None,
    horizon: int | Sequence[int] = 1,
    refit_every: int = 4,
    seed: int | None = None,
    **sampling: Any,
) -> TotalsBacktest:
    """Forecast the last totals of a series by two routes, from the end of each earlier period.

    Parameters
    ----------
    fine
        A model of the series, whose forecast paths are added up.
    coarse
        A model of the totals.
    y
        The series. Periods that it does not cover wholly are left out.
    rule, how
        See `Forecast.aggregate`. Counted periods end with the series.
    test, horizon, refit_every
        As for `backtest`, but in periods. By default a quarter of them are held out.
    seed, **sampling
        As for `backtest`.

    Returns
    -------
    TotalsBacktest
        The scores of both routes, and a test of their difference.

    Examples
    --------
    >>> air = bt.datasets.load("airpassengers")
    >>> monthly, quarterly = (bt.SARIMA((0, 1, 1), (0, 1, 1, s), transform="log") for s in (12, 4))
    >>> result = bt.backtest_totals(monthly, quarterly, air, "QS", test=8, refit_every=8, seed=1)
    """
    for name, model in (("fine", fine), ("coarse", coarse)):
        if not isinstance(model, Model):
            raise InputError(f"{name} must be a model, not {model!r}.")
    settings = Settings.of({**sampling, "seed": seed})
    series = series_for(fine, as_series(y))
    periods = Periods.of(series.index, rule, len(series))
    totals, n = periods.gathered(series, check_choice("how", how, WAYS)), len(periods.labels)
    asked = listed("horizon", horizon) if isinstance(horizon, Iterable) else [horizon]
    horizons = sorted({check_count("horizon", h) for h in asked})
    test = n // 4 if test is None else check_count("test", test)
    if not horizons or not horizons[-1] + _FEWEST - 1 <= test <= n - 2:
        raise InputError(
            f"There are {count(n, 'whole period')}, and test={test}. It must leave two to fit, and "
            f"at least {_FEWEST} totals to score at each horizon."
        )
    origins = np.arange(n - test - 1, n - horizons[0])
    batches = np.split(origins, range(0, len(origins), check_count("refit_every", refit_every))[1:])
    each = Periods(totals.index, np.arange(n), np.arange(n) + 1)
    routes = {
        "fine": _Route(BoundModel.to_series(fine, series), periods, how),
        "coarse": _Route(BoundModel.to_series(coarse, totals), each, how),
    }
    for route in routes.values():
        settings_for(route.bound.model, settings)
        for batch in batches:
            route.training(batch).check()

    rows, problems = [], []
    with Progress("Backtest", len(routes) * len(batches), settings.progress) as progress:
        for name, route in routes.items():
            for batch in batches:
                paths, faults = route.forecasts(batch, horizons[-1], settings)
                problems += [f"For the {name} route: {' '.join(faults)}"] * bool(faults)
                rows += [_scored(name, h, batch, paths, totals) for h in horizons]
                progress.update(len(rows) // len(horizons))
    if problems:
        warn(f"{count(len(problems), 'refit')} did not converge. {problems[0]}", ConvergenceWarning)
    scores = pd.concat(rows, ignore_index=True).dropna()
    scores = scores[scores.groupby(["horizon", "time"]).route.transform("size") == 2]
    if scores.groupby("horizon").size().reindex(horizons, fill_value=0).min() < 2 * _FEWEST:
        raise DataError(f"Missing values leave fewer than {_FEWEST} totals to score.")
    design = {
        "rule": rule,
        "how": how,
        "test": test,
        "horizon": horizons,
        "refit_every": refit_every,
    }
    return TotalsBacktest(scores.reset_index(drop=True), design | settings.record())


class _Route(NamedTuple):
    bound: BoundModel
    periods: Periods
    how: str

    def training(self, origins: Ints) -> BoundModel:
        return self.bound.rows(0, self.periods.stops[origins[0]])

    def forecasts(
        self, origins: Ints, horizon: int, settings: Settings
    ) -> tuple[list[Floats], tuple[str, ...]]:
        """Fit once, and give the totals (period, draw) after each origin, and any problems."""
        seed = int(stream(settings.seed, "refit", int(origins[0])).integers(2**32))
        training = self.training(origins)
        fit = training.sample(dataclasses.replace(settings, seed=seed, progress=False))
        bound, draws, found = self.bound.trained_on(training), draws_of(fit), []
        for origin in origins.tolist():
            ahead, rng = (
                self.periods.some(slice(origin + 1, origin + 1 + horizon)),
                stream(seed, "totals", origin),
            )
            first, steps = int(ahead.starts[0]), int(ahead.stops[-1] - ahead.starts[0])
            paths = bound.paths(draws, first - 1, steps, rng)
            found.append(ahead.gather(paths.T.astype(float), self.how, first))
        return found, convergence_problems(fit.idata)


def _scored(
    route: str, h: int, origins: Ints, paths: list[Floats], totals: pd.Series
) -> pd.DataFrame:
    reach = origins[origins + h < len(totals)]
    ordered = np.sort(
        np.array([own[h - 1] for own in paths[: len(reach)]]).reshape(len(reach), paths[0].shape[1])
    )
    actual = totals.to_numpy()[reach + h]
    found = sample_scores(ordered, actual, (0.9,), ())
    columns = {"route": route, "horizon": h, "time": totals.index[reach + h], "actual": actual}
    return pd.DataFrame(columns | {k: found[k] for k in ("median", "lower_90", "upper_90", "crps")})
