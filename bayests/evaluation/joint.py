"""The result of a backtest of several series."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from bayests._display import listing
from bayests._typing import Floats, Ints
from bayests.errors import check_choice
from bayests.evaluation.comparison import LEVEL
from bayests.evaluation.record import Record
from bayests.evaluation.result import Backtest
from bayests.evaluation.scores import percent
from bayests.results.forecast import Forecast


class JointBacktest(Backtest):
    """A `Backtest` of several series. ``result["gdp"]`` is the backtest of one of them.

    Here `table`, `scores`, `differences` and `plot` are about the joint forecast, which has a
    ``log_score`` and an ``energy`` score. For the energy score, lower is better, and each series is
    measured in its root mean square change before the test.
    """

    _SCORES = ("log_score", "energy")

    def __init__(self, each: Mapping[str, Mapping[int, Record]], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._each = each

    def __getitem__(self, series: str) -> Backtest:
        """Give the backtest of one series. Its mixtures have the weights of the joint forecast."""
        return _OneOf(self, check_choice("series", series, self._each))

    @cached_property
    def by_series(self) -> pd.DataFrame:
        """The `Backtest.table` of each series."""
        return pd.concat({name: self[name].table for name in self._each}, names=["series"])

    def exceedances(self) -> pd.DataFrame:
        """Give the `Backtest.exceedances` of each series."""
        return pd.concat({name: self[name].exceedances() for name in self._each}, names=["series"])

    def _paragraph(self, horizon: int) -> str:
        tables = {name: self[name]._at(horizon) for name in self._each}
        sentences = [f"All series jointly: {self._ranking(horizon).replace('Over', 'over', 1)}"]
        verdicts = []
        for model in self._at(horizon).index.drop(self.baseline):
            rows = pd.DataFrame({name: table.loc[model] for name, table in tables.items()}).T
            clear = rows.diff_baseline[rows.p_baseline < LEVEL]
            sides = {"better": clear.index[clear > 0], "worse": clear.index[clear < 0]}
            found = [f"{side} for {listing(names)}" for side, names in sides.items() if len(names)]
            verdicts.append(f"{model} is {' and '.join(found) or 'not clearly different'}")
        if verdicts:
            sentences.append(f"Series by series, against the baseline, {'; '.join(verdicts)}.")
        return " ".join(sentences) + self._ties(horizon)

    def _intervals(self, horizon: int) -> dict[str, Floats]:
        return {}

    def _mixed(self, method: str) -> "JointBacktest":
        mixed = super()._mixed(method)
        assert isinstance(mixed, JointBacktest)
        mixed._each = {k: self._with_mixture(records, method) for k, records in self._each.items()}
        return mixed

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        tables = {"(jointly)": self.table} | {name: self[name].table for name in self._each}
        coverage = f"coverage_{percent(self.settings['prob'][-1])}"
        shown = ["log_score", "diff_baseline", "se_baseline", "energy", "crps", coverage]
        return self.conclusion.splitlines(), pd.concat(tables, names=["series"])[shown]


class _OneOf(Backtest):
    """One series' share of a joint backtest."""

    def __init__(self, whole: JointBacktest, series: str) -> None:
        shared = (whole._tasks, whole._index, whole.refits, whole.baseline, whole.settings)
        super().__init__(whole._each[series], *shared)
        self._whole, self._series = whole, series

    def forecast(self, *arguments: Any, **options: Any) -> Forecast:
        """See `Backtest.forecast`."""
        return self._whole.forecast(*arguments, **options)[self._series]

    def _weights(self, method: str, horizon: int, origins: Ints) -> Floats:
        return self._whole._weights(method, horizon, origins)

    def _mixed(self, method: str) -> Backtest:
        return self._whole._mixed(method)[self._series]
