"""The result of a backtest."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayests._display import Displayed
from bayests._files import PathLike
from bayests._inputs import ExecutorLike, PeriodRule, SeriesLike, SizesLike, TableLike
from bayests._spec import FrozenMap
from bayests.core.model import Model
from bayests.errors import InputError, check_choice
from bayests.evaluation import conclusion, storage
from bayests.evaluation.design import Design
from bayests.evaluation.latex import as_latex
from bayests.evaluation.mixtures import Mixtures
from bayests.evaluation.persistence import Volatility
from bayests.evaluation.plan import extended
from bayests.evaluation.record import Record
from bayests.evaluation.rivals import Rival
from bayests.evaluation.scoreboard import Scoreboard
from bayests.evaluation.scores import percent
from bayests.evaluation.subperiods import subperiods, usual_rule

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Backtest(Mixtures, Displayed):
    """Out-of-sample scores, from `backtest`. All are in the units of the input.

    Attributes
    ----------
    refits
        A row for each fit: its training rows, its seed, and whether it converged. With
        ``update=True``, ``renewals`` counts the times that its draws were moved or sampled again.
    models, data, X
        The models by name, the series, and the regressors that were used, if any.
    baseline
        The name of the model to beat.
    settings
        The design of the backtest, the sampler's settings and the seed.
    notes
        Which prices were scored as intervals, and how many were stale.
    versions
        The versions of the packages that made the forecasts.
    names, horizons
        The rows of the tables (models, rivals, mixtures), and the horizons that were scored.
    of_counts
        Whether the outcomes are counts.

    Examples
    --------
    >>> prices = bt.datasets.load("ecb_euro_rates_daily")["usd"].iloc[-600:]
    >>> models = {"garch": bt.GARCH(transform="log-return"), "walk": bt.RandomWalk(transform="log")}
    >>> result = bt.backtest(models, prices[:-2], test=100, refit_every=100, combine="stacking",
    ...     seed=1)
    """

    def __init__(self, design: Design, records: Mapping[int, Record], refits: pd.DataFrame) -> None:
        self._design, self._records, self.refits = design, records, refits
        self.models: Mapping[str, Model] = FrozenMap(design.models)
        self.data, self.baseline = design.series.copy(), design.baseline
        self.settings: Mapping[str, Any] = FrozenMap(design.settings)
        self.versions: Mapping[str, str] = FrozenMap(design.versions)
        self.notes = list(design.notes)
        self.names, self.horizons, self.of_counts = design.names, design.horizon, design.counts

    @property
    def X(self) -> pd.DataFrame | None:
        """The regressors that were used, with any trials or exposure."""
        return self._design.X

    @property
    def score_names(self) -> tuple[str, ...]:
        """The scores in `table`, which `differences` can compare."""
        columns = self._records[self.horizons[0]].columns
        if "energy" in columns:
            return ("log_score", "energy")
        usual = ("log_score", "crps", "pinball", "mae", "rmse", "mape")
        return (*usual, "brier") if "brier" in columns else usual

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model, horizon and origin: the forecast, the outcome and the scores.

        ``floor_99`` is the outcome below which the 99% value at risk is exceeded, and
        ``tail_mean_99`` is the mean outcome below it. Where ``tick`` is above 0, the outcome is
        an interval of that width and ``log_score`` is log(P(interval) / tick); ``log_density`` is
        always that of the point. ``unchanged`` marks an outcome that repeats the row before it.
        """
        index = self._design.series.index
        frames = [
            pd.DataFrame(
                {"model": name, "horizon": h}
                | {"origin": index[record.rows], "time": index[record.rows + h]}
                | {key: values[k] for key, values in record.columns.items()}
            )
            for k, name in enumerate(self.names)
            for h, record in self._records.items()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Mean scores, a row for each model, best first; by horizon and model if there are several.

        A higher ``log_score`` is better; for the other scores, lower is. ``mape`` is in per cent.
        ``log_bayes_factor``, ``gain_lower`` and ``gain_upper`` say by how much a model beat the
        baseline on these days, one step ahead. The columns of `differences` say whether that can
        be expected to last. ``mcse_baseline`` is the Monte Carlo error of ``diff_baseline``.
        """
        return self._stacked({h: self._table(h) for h in self.horizons})

    def table_at(self, horizon: int | None = None) -> pd.DataFrame:
        """Give the `table` of one horizon, by default the shortest, with a row for each model.

        Parameters
        ----------
        horizon
            One of the horizons that were scored. By default it is the shortest.

        Returns
        -------
        pandas.DataFrame
            The mean scores and the tests, with the best model first.

        Examples
        --------
        >>> result.table_at(1)
        """
        h = self._horizon(horizon)
        return self.table.loc[h] if len(self.horizons) > 1 else self.table

    @property
    def conclusion(self) -> str:
        """The verdict in a few lines: on these days, in the long run, and at later horizons."""
        first, *later = self.horizons
        lines = self._lines(first)
        for h in later if len(self.names) > 1 else ():
            lines.append(conclusion.in_one_line(self.table_at(h), self.baseline, h))
        few = len(self.notes) <= 2
        lines += self.notes if few else ["Some prices are rounded or stale: see .notes."]
        if failed := self._failed:
            lines.append(f"Caution: some fits did not converge, for {', '.join(failed)}.")
        return "\n".join(lines)

    def verdicts(self, horizon: int | None = None, score: str = "log_score") -> pd.Series:
        """Say in a word or two whether each model can be expected to beat the baseline.

        Parameters
        ----------
        horizon
            By default the shortest.
        score
            As for `differences`.

        Returns
        -------
        pandas.Series
            By model, best first: ``"better"``, ``"worse"``, ``"could be chance"``,
            ``"negligible"``, ``"too short to tell"``, ``"not scored"`` or ``"baseline"``.

        Examples
        --------
        >>> result.verdicts()["garch"]
        'could be chance'
        """
        table = self._differences(score, self._horizon(horizon))
        return conclusion.verdicts(table, self.baseline, score)

    def differences(self, score: str = "log_score") -> pd.DataFrame:
        """Test whether each model's difference from the best, and from the baseline, will last.

        Parameters
        ----------
        score
            ``"log_score"``, ``"crps"``, ``"pinball"``, ``"mae"``, ``"rmse"`` or ``"mape"``; for
            successes, ``"brier"``; or for a joint forecast, ``"energy"``.

        Returns
        -------
        pandas.DataFrame
            The mean score; and for each reference the model's score less the reference's, with a
            standard error and a two-sided p-value. They allow for persistent volatility,
            overlapping horizons, Monte Carlo error and the number of models, and are NaN where
            the period is ``too_short``. A ``negligible`` difference has a p-value of 1.
            ``in_confidence_set`` marks the 90% model confidence set.

        Examples
        --------
        >>> result.differences("crps")[["diff_baseline", "p_baseline", "in_confidence_set"]]
        """
        return self._stacked({h: self._differences(score, h) for h in self.horizons})

    def by_period(self, rule: PeriodRule | None = None, horizon: int | None = None) -> pd.DataFrame:
        """Give the scores and the gain on the baseline in each part of the test.

        Parameters
        ----------
        rule
            A pandas frequency such as ``"YE"`` or ``"QE"``, or a number of forecasts. By default
            years, quarters or months, whichever first gives a few periods.
        horizon
            By default the shortest.

        Returns
        -------
        pandas.DataFrame
            By period and model, the columns of `table` that describe those days. A forecast
            belongs to the period of its outcome. One step ahead, the log Bayes factors add up.

        Examples
        --------
        >>> result.by_period("YE")["log_bayes_factor"].unstack("model")
        """
        h = self._horizon(horizon)
        whole, times, tables = self._boards[h], self._times(h), []
        labels, groups = subperiods(times, usual_rule(times) if rule is None else rule)
        for board in map(whole.among, groups):
            columns = {"n": np.full(len(self.names), len(board.record.rows))}
            columns |= board.means(self.score_names, self._design.prob)
            with np.errstate(invalid="ignore"):
                gains = columns["log_score"] - columns["log_score"][self.names.index(self.baseline)]
            columns |= {"diff_baseline": gains} | board.contest("log_score").on_these_days()
            tables.append(whole.ranked(columns))
        return pd.concat(tables, keys=labels)

    def exceedances(self, horizon: int | None = None) -> pd.DataFrame:
        """Count the outcomes beyond each value at risk, and test it and the expected shortfall.

        Parameters
        ----------
        horizon
            One horizon. By default all of them.

        Returns
        -------
        pandas.DataFrame
            By confidence and model, and by horizon if there are several: the exceedances, the
            number ``expected``, and the exact p-values of Kupiec's test of their rate and of
            Christoffersen's tests of independence and of both at once. ``shortfall_ratio`` is the
            loss beyond the value at risk over that forecast, and ``p_shortfall`` is from Du and
            Escanciano's test. A small p-value is a failure.

        Examples
        --------
        >>> result.exceedances().loc[0.99]
        """
        horizons = self.horizons if horizon is None else [self._horizon(horizon)]
        return self._stacked({h: self._boards[h].exceedances(self._design.risk) for h in horizons})

    def to_latex(
        self,
        columns: Sequence[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        r"""Typeset `table` for a paper, with notes. The document needs the package booktabs.

        Parameters
        ----------
        columns
            Columns of `table`. By default the log score, its comparisons, and one more score.
        caption
            Plain text. Like the models' names, it is escaped.
        label
            The key for ``\ref``.

        Returns
        -------
        str
            A ``table`` environment.

        Examples
        --------
        >>> Path("scores.tex").write_text(result.to_latex(caption="The euro", label="tab:usd"))
        """
        if columns is None:
            evidence = ["log_bayes_factor"] if 1 in self.horizons else []
            tests = ["diff_baseline", "se_baseline", "p_baseline", "p_confidence_set"]
            columns = ["log_score", *evidence, *tests, self.score_names[1]]
        chosen = [columns] if isinstance(columns, str) else columns
        chosen = [check_choice("column", name, self.table.columns) for name in chosen]
        if caption is not None and not isinstance(caption, str):
            raise InputError(f"caption must be text, not {caption!r}.")
        if not (label is None or (isinstance(label, str) and re.fullmatch(r"[\w:./-]+", label))):
            raise InputError(f"label may hold letters, digits and : . / _ - only, not {label!r}.")
        tables = {h: self.table_at(h) for h in self.horizons}
        return as_latex(tables, chosen, self.baseline, caption, label)

    def save(self, path: PathLike) -> None:
        """Write the backtest to one NetCDF file, which `load` opens. It holds only data.

        Parameters
        ----------
        path
            An existing file is replaced in one step.

        Examples
        --------
        >>> result.save("usd.nc")
        >>> bt.load("usd.nc").table
        """
        storage.write(self._stored, path)

    def extend(
        self,
        y: SeriesLike,
        *,
        X: TableLike | None = None,
        trials: SizesLike | None = None,
        exposure: SizesLike | None = None,
        rivals: Mapping[str, Rival] | None = None,
        executor: ExecutorLike | None = None,
        progress: bool = True,
    ) -> Self:
        """Score the rows that have come since, and keep every earlier score as it is.

        The fits keep their schedule and their seeds. The last one is sampled again, since a
        backtest does not hold its draws.

        Parameters
        ----------
        y
            The longer series, or only its new rows. Rows that overlap the old ones must agree.
        X, trials, exposure
            As for `backtest`, at the new times.
        rivals
            The same rivals' forecasts, from at least the new origins.
        executor, progress
            As for `backtest`.

        Returns
        -------
        Backtest
            A new backtest; or this one, if no row is new.

        Examples
        --------
        >>> result.extend(prices).table
        """
        plan = extended(self._stored, y, X, trials, exposure, rivals, progress)
        return self if plan is None else self._of(plan.run(executor)).combine(self._design.combine)

    def plot(self, horizon: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's cumulative log score against the baseline's, at one horizon.

        Parameters
        ----------
        horizon
            One of the horizons that were scored. By default it is the shortest.
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot()
        """
        from bayests.plots import scores

        h = self._horizon(horizon)
        return scores.cumulative(self._gains(h), self.baseline, h, ax)

    def plot_periods(
        self, rule: PeriodRule | None = None, horizon: int | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw where the gain was made: each model's total gain on the baseline, `by_period`.

        Parameters
        ----------
        rule
            The periods, as for `by_period`.
        horizon
            One of the horizons that were scored. By default it is the shortest.
        ax
            The axes to draw on. By default a figure is made.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot_periods("QE")
        """
        from bayests.plots import scores

        h = self._horizon(horizon)
        gains = self._gains(h)
        labels, groups = subperiods(gains.index, usual_rule(gains.index) if rule is None else rule)
        totals = pd.DataFrame([gains.iloc[rows].sum() for rows in groups], labels)
        return scores.periods(totals, self.baseline, h, ax)

    def plot_calibration(self, horizon: int | None = None) -> "Figure":
        """Draw how far each model's PIT, randomised for counts, is from uniform.

        For successes, a second panel sets their share against the probability that was forecast.

        Parameters
        ----------
        horizon
            One of the horizons that were scored. By default it is the shortest.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot_calibration()
        """
        from bayests.plots import scores

        if "pit" not in (columns := self._records[self._horizon(horizon)].columns):
            raise InputError("A joint forecast has no PIT. Choose a series, as in result[name].")
        kept = np.flatnonzero(~np.isnan(columns["pit"]).all(axis=1))
        names = [self.names[k] for k in kept]
        return scores.calibration(names, {key: values[kept] for key, values in columns.items()})

    @classmethod
    def _of(cls, stored: storage.Stored) -> Self:
        return cls(stored.design, stored.records, stored.refits)

    @property
    def _stored(self) -> storage.Stored:
        return storage.Stored(self._design, self._records, self.refits, {})

    @cached_property
    def _boards(self) -> dict[int, Scoreboard]:
        values, boards = self._values.reshape(len(self.data), -1), {}
        for h, record in self._records.items():
            volatility = Volatility.of(values, record.rows, h) if len(self.names) > 1 else None
            boards[h] = Scoreboard(record, self.names, self.baseline, volatility, self.of_counts)
        return boards

    @property
    def _values(self) -> np.ndarray:
        """All the rows of what was forecast."""
        return self._design.series.to_numpy()

    @property
    def _failed(self) -> list[str]:
        """The models of which some fit did not converge."""
        verdicts = zip(self.refits["model"], self.refits["converged"], strict=True)
        return list(dict.fromkeys(name for name, converged in verdicts if not converged))

    def _times(self, horizon: int) -> pd.Index:
        return self._design.series.index[self._records[horizon].rows + horizon]

    def _gains(self, horizon: int) -> pd.DataFrame:
        """Give the log score (time, model) less the baseline's, for the models that have one."""
        values = self._records[horizon].columns["log_score"].T
        table = pd.DataFrame(values, self._times(horizon), self.names).dropna(axis=1, how="all")
        if self.baseline not in table:
            raise InputError("There are no log scores to draw.")
        return table.sub(table[self.baseline], axis=0)

    def _stacked(self, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
        if len(tables) > 1:
            return pd.concat(tables, names=["horizon"])
        return next(iter(tables.values()))

    def _mixed(self, method: str) -> Self:
        design = dataclasses.replace(self._design, combine=(*self._design.combine, method))
        return type(self)(design, self._with_mixture(self._records, method), self.refits)

    def _differences(self, score: str, horizon: int) -> pd.DataFrame:
        check_choice("score", score, self.score_names)
        board = self._boards[horizon]
        return board.ranked({score: board.mean(score)} | board.differences(score), score)

    def _table(self, horizon: int) -> pd.DataFrame:
        board, failed = self._boards[horizon], set(self._failed)
        if failed:  # A mixture is as doubtful as its parts.
            failed |= set(self._design.combine)
        tests = board.differences("log_score")
        columns = board.means(self.score_names, self._design.prob)
        columns |= {key: x for key, x in tests.items() if key.endswith(("_best", "_baseline"))}
        columns["log_score_mcse"] = board.record.columns["log_score_mcse"].mean(axis=1)
        columns["n"] = np.full(len(self.names), len(board.record.rows))
        columns["converged"] = np.array([name not in failed for name in self.names])
        return board.ranked(columns | board.contest("log_score").on_these_days() | tests)

    def _lines(self, horizon: int) -> list[str]:
        board, table = self._boards[horizon], self.table_at(horizon)
        lines = conclusion.in_lines(table, self.baseline, horizon, len(board.record.rows))
        lines += conclusion.without_densities(board, self.score_names[1:])
        if "actual" in board.record.columns:
            lines += conclusion.miscalibration(board, table.index[0], self._design.prob[-1])
        return lines

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        # Zeros among counts leave no percentage error.
        errors = ["mae", *self.score_names[6:]] if self.of_counts else ["mae", "mape"]
        coverage = f"coverage_{percent(self._design.prob[-1])}"
        shown = ["log_score", "diff_baseline", "se_baseline", "crps", *errors, coverage]
        return self.conclusion.splitlines(), self.table[shown]
