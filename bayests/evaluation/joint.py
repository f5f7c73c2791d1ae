"""The result of a backtest of several series."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._typing import Floats, Ints
from bayests.errors import InputError, check_choice
from bayests.evaluation import storage
from bayests.evaluation.design import Design
from bayests.evaluation.portfolio import check_holdings, portfolio_record
from bayests.evaluation.record import Record
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.results.forecast import Forecast


class JointBacktest(Backtest):
    """A `Backtest` of several series. ``result["gdp"]`` is the backtest of one of them.

    Here `table`, `scores`, `differences` and `plot` are about the joint forecast, which has a
    ``log_score`` and an ``energy`` score. For the energy score, lower is better, and each series is
    measured in its root mean square change before the test.

    Attributes
    ----------
    series
        The names of the series.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")[["dax", "ftse"]].iloc[-300:]
    >>> models = {"var": bt.BVAR(1, transform="log"), "walk": bt.RandomWalk(transform="log")}
    >>> result = bt.backtest(models, prices, test=50, seed=1)
    """

    def __init__(
        self,
        design: Design,
        records: Mapping[int, Record],
        refits: pd.DataFrame,
        each: Mapping[str, Mapping[int, Record]],
    ) -> None:
        super().__init__(design, records, refits)
        self._each, self.series = each, tuple(each)
        self._parts: dict[str, Backtest] = {}

    def __getitem__(self, series: str) -> Backtest:
        """Give the backtest of one series. Its mixtures have the weights of the joint forecast."""
        if check_choice("series", series, self.series) not in self._parts:
            self._parts[series] = _Part(self, {series: 1.0}, self._each[series], series)
        return self._parts[series]

    def portfolio(self, holdings: Mapping[str, float]) -> Backtest:
        """Give the backtest of a weighted sum of the series, as for its `exceedances`.

        Nothing is refitted: about 400 joint draws of each forecast were kept. They give every
        score but the log score. Times at which a series that is held is missing are left out.

        Parameters
        ----------
        holdings
            As for `Forecast.portfolio`: the units of each price, or the weight of each return.

        Returns
        -------
        Backtest
            With the same rows. Those of rivals are empty.

        Examples
        --------
        >>> result.portfolio({"dax": 1, "ftse": -0.5}).exceedances()
        """
        held, records = check_holdings(holdings, self.series), {}
        for h, joint in self._records.items():
            mixtures = [self._weights(method, h, joint.rows) for method in self._design.combine]
            seen = [self._each[name][h].rows for name in held]
            records[h] = portfolio_record(self._design, joint, held, seen, mixtures)
        return _Part(self, held, records, None)

    @cached_property
    def by_series(self) -> pd.DataFrame:
        """The `Backtest.table` of each series."""
        return pd.concat({name: self[name].table for name in self.series}, names=["series"])

    def exceedances(self, horizon: int | None = None) -> pd.DataFrame:
        """Give the `Backtest.exceedances` of each series.

        Parameters
        ----------
        horizon
            One of the horizons that were scored. By default it is the shortest.

        Returns
        -------
        pandas.DataFrame
            Their tables, one above another.

        Examples
        --------
        >>> result.exceedances()
        """
        tables = {name: self[name].exceedances(horizon) for name in self.series}
        return pd.concat(tables, names=["series"])

    @classmethod
    def _of(cls, stored: storage.Stored) -> Self:
        return cls(*stored)

    @property
    def _stored(self) -> storage.Stored:
        return storage.Stored(self._design, self._records, self.refits, self._each)

    def _lines(self, horizon: int) -> list[str]:
        first, *rest = super()._lines(horizon)
        lines = [f"All series jointly: {first[0].lower()}{first[1:]}", *rest]
        words = pd.DataFrame({name: self[name].verdicts(horizon) for name in self.series})
        found = []
        for model in self.table_at(horizon).index:
            own = words.loc[model]
            sides = [f"{k} for {listing(own.index[own == k])}" for k in _CLEAR if k in own.array]
            if sides:
                found.append(f"{model} is {' and '.join(sides)}")
        if found:
            lines.append(f"Series by series, against the baseline, {'; '.join(found)}.")
        return lines

    def _mixed(self, method: str) -> Self:
        design = dataclasses.replace(self._design, combine=(*self._design.combine, method))
        each = {name: self._with_mixture(records, method) for name, records in self._each.items()}
        return type(self)(design, self._with_mixture(self._records, method), self.refits, each)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        tables = {"(jointly)": self.table} | {name: self[name].table for name in self.series}
        coverage = f"coverage_{percent(self._design.prob[-1])}"
        shown = ["log_score", "diff_baseline", "se_baseline", "energy", "crps", coverage]
        return self.conclusion.splitlines(), pd.concat(tables, names=["series"])[shown]


def backtest_of(stored: storage.Stored) -> Backtest:
    """Give the result, for one series or for several."""
    return (JointBacktest if stored.each else Backtest)._of(stored)


_CLEAR = ("better", "worse")


class _Part(Backtest):
    """The share of a joint backtest that is about one ``series``, or else about a portfolio."""

    def __init__(
        self,
        whole: JointBacktest,
        holdings: Mapping[str, float],
        records: Mapping[int, Record],
        series: str | None,
    ) -> None:
        super().__init__(whole._design, records, whole.refits)
        self._whole, self._holdings, self._series = whole, holdings, series

    def forecast(self, *arguments: Any, **options: Any) -> Forecast:
        """See `Backtest.forecast`."""
        joint = self._whole.forecast(*arguments, **options)
        return joint.portfolio(self._holdings) if self._series is None else joint[self._series]

    @property
    def _stored(self) -> NoReturn:
        raise InputError(
            "Save or extend the backtest of all the series. This part can be had from it again."
        )

    @property
    def _values(self) -> np.ndarray:
        held = self._design.series[list(self._holdings)]
        return held.to_numpy() @ list(self._holdings.values())

    def _weights(self, method: str, horizon: int, origins: Ints) -> Floats:
        return self._whole._weights(method, horizon, origins)

    def _mixed(self, method: str) -> Any:
        whole = self._whole._mixed(method)
        return whole.portfolio(self._holdings) if self._series is None else whole[self._series]
