"""The result of a backtest."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayests._display import Displayed
from bayests._inputs import TableLike, TimesLike
from bayests._random import stream
from bayests._spec import FrozenMap
from bayests._typing import Bools, Floats, Ints
from bayests.errors import InputError, check_choice, check_count
from bayests.evaluation.combining import check_methods, mixture_forecast
from bayests.evaluation.comparison import against, in_words, miscalibrated
from bayests.evaluation.exceedances import exceedance_tests
from bayests.evaluation.joint_refit import JointRefit
from bayests.evaluation.record import Record
from bayests.evaluation.refit import Refit
from bayests.evaluation.scores import percent
from bayests.evaluation.separately import Separately, regressors_of
from bayests.results.fit import Fit
from bayests.results.forecast import Forecast, times_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Backtest(Displayed):
    """Out-of-sample scores, from `backtest`. All are in the units of the input.

    Attributes
    ----------
    refits
        A row for each fit: its training rows, its seed, and whether it converged.
    baseline
        The name of the model to beat.
    settings
        The design of the backtest, the sampler's settings and the seed.
    """

    _SCORES: tuple[str, ...] = ("log_score", "crps", "pinball", "mae", "rmse", "mape")

    def __init__(
        self,
        records: Mapping[int, Record],
        tasks: Mapping[str, Refit | JointRefit],
        index: pd.Index,
        refits: pd.DataFrame,
        baseline: str,
        settings: Mapping[str, Any],
    ) -> None:
        self._records, self._tasks = records, tasks  # the last task of each model
        self.refits, self.baseline = refits, baseline
        self.settings: Mapping[str, Any] = FrozenMap(settings)
        self._index = index

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model, horizon and origin: the forecast, the outcome and the scores.

        ``floor_99`` is the outcome below which the 99% value at risk is exceeded. Where the
        outcome is ``unchanged``, ``log_score`` is the baseline's; ``log_density`` is always the
        model's own.
        """
        frames = [
            pd.DataFrame(
                {"model": name, "horizon": h}
                | {"origin": self._index[record.rows], "time": self._index[record.rows + h]}
                | {key: values[k] for key, values in record.columns.items()}
            )
            for k, name in enumerate(self._names)
            for h, record in self._records.items()
        ]
        return pd.concat(frames, ignore_index=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """Mean scores, a row for each model, best first; by horizon and model if there are several.

        A higher ``log_score`` is better; for the other scores, lower is. ``mape`` is in per cent.
        The ``diff``, ``se`` and ``p`` columns compare log scores, as `differences` does.
        ``log_score_mcse`` bounds the Monte Carlo error, however the origins' errors are correlated.
        """
        return self._stacked({h: self._table(h) for h in self._horizons})

    @property
    def conclusion(self) -> str:
        """Which differences in log score are real, in words; a paragraph for each horizon."""
        paragraphs = [self._paragraph(h) for h in self._horizons]
        if failed := self._failed:
            paragraphs.append(f"Caution: some fits did not converge, for {', '.join(failed)}.")
        return "\n".join(paragraphs)

    def differences(self, score: str = "log_score") -> pd.DataFrame:
        """Compare each model with the best on one score, and with the baseline.

        Parameters
        ----------
        score
            ``"log_score"``, ``"crps"``, ``"pinball"``, ``"mae"``, ``"rmse"`` or ``"mape"``; for
            successes, ``"brier"``; or for a joint forecast, ``"energy"``.

        Returns
        -------
        pandas.DataFrame
            The mean score; and for each reference the model's score less the reference's, a
            standard error that allows for overlapping horizons, and a two-sided p-value that
            allows for the number of models.
        """
        check_choice("score", score, self._score_names)
        return self._stacked(
            {
                h: self._ranked({score: self._mean(score, h)} | self._differences(score, h), score)
                for h in self._horizons
            }
        )

    def exceedances(self) -> pd.DataFrame:
        """Count the outcomes beyond each value at risk, and test them.

        Returns
        -------
        pandas.DataFrame
            By confidence and model, and by horizon if there are several: the exceedances, the
            number ``expected``, and the p-values of Kupiec's test of their rate and of
            Christoffersen's tests of independence and of both at once. A small one is a failure.
        """
        return self._stacked({h: self._exceedances(h) for h in self._horizons})

    def combine(self, methods: str | Sequence[str] = "stacking") -> "Backtest":
        """Give this backtest with a row for each mixture of its models. Nothing is refitted.

        Parameters
        ----------
        methods
            ``"stacking"``, ``"bma"`` for sequential Bayesian model averaging, or both. The weights
            at each origin come from the outcomes known by then, and start equal.
        """
        combined = self
        for method in check_methods(methods, self._tasks):
            if method not in combined.settings["combine"]:
                combined = combined._mixed(method)
        return combined

    def weights(self, method: str = "stacking", horizon: int | None = None) -> pd.DataFrame:
        """Give each model's weight at each origin. The last row, of all the data, is `forecast`'s.

        By default they are those for the shortest horizon.
        """
        h = self._horizon(horizon)
        rows = np.append(self._records[h].rows, len(self._index) - 1)
        models = pd.Index(list(self._tasks), name="model")
        return pd.DataFrame(
            self._weights(method, h, rows), self._index[rows].rename("origin"), models
        )

    def forecast(
        self,
        horizon: int,
        method: str = "stacking",
        *,
        fits: Mapping[str, Fit | Separately] | None = None,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
    ) -> Forecast:
        """Forecast from a mixture of the models, with the weights of the whole backtest.

        Each path comes whole from one model. The weights are those of the longest horizon scored
        that is within ``horizon``, or else of the shortest.

        Parameters
        ----------
        horizon, X, seed, index
            As for `Fit.forecast`.
        method
            ``"stacking"`` or ``"bma"``.
        fits
            A fit of each model, by name. By default each is fitted to the end of the series, with
            the backtest's window and settings.
        """
        horizon = check_count("horizon", horizon)
        seed = self.settings["seed"] if seed is None else check_count("seed", seed, minimum=0)
        h = max((h for h in self._horizons if h <= horizon), default=self._horizons[0])
        weights = self._weights(method, h, np.array([len(self._index) - 1]))[0]
        final = self._final_fits(fits)
        if X is not None and not any(map(regressors_of, final)):
            raise InputError("X= was given, but none of the models has regressors.")
        forecasts = [
            fit.forecast(horizon, X=X if regressors_of(fit) else None, seed=seed, index=index)
            for fit in final
        ]
        if not all(times_of(forecast).equals(times_of(forecasts[0])) for forecast in forecasts):
            raise InputError("The fits do not forecast the same times. Fit each to the same rows.")
        return mixture_forecast(forecasts, weights, stream(seed, "mixture"))

    def plot(self, horizon: int | None = None, ax: "Axes | None" = None) -> "Figure":
        """Draw each model's cumulative log score against the baseline's, at one horizon."""
        from bayests.plots import scores

        h = self._horizon(horizon)
        times = self._index[self._records[h].rows + h]
        values = pd.DataFrame(self._values("log_score", h).T, times, self._names)
        return scores.cumulative(values.sub(values[self.baseline], axis=0), self.baseline, h, ax)

    def plot_weights(
        self, method: str = "stacking", horizon: int | None = None, ax: "Axes | None" = None
    ) -> "Figure":
        """Draw the `weights` through time."""
        from bayests.plots import scores

        return scores.weights(self.weights(method, horizon), method, ax)

    def plot_calibration(self, horizon: int | None = None) -> "Figure":
        """Draw how far each model's PIT, randomised for counts, is from uniform.

        For successes, a second panel sets their share against the probability that was forecast.
        """
        from bayests.plots import scores

        if "pit" not in (columns := self._records[self._horizon(horizon)].columns):
            raise InputError("A joint forecast has no PIT. Choose a series, as in result[name].")
        return scores.calibration(self._names, columns)

    @property
    def _score_names(self) -> tuple[str, ...]:
        return self._SCORES + ("brier",) * ("brier" in self._records[self._horizons[0]].columns)

    @property
    def _counts(self) -> bool:
        return any(
            isinstance(task, Refit) and task.bound.model.traits.counts
            for task in self._tasks.values()
        )

    @property
    def _names(self) -> list[str]:
        return [*self._tasks, *self.settings["combine"]]

    @property
    def _horizons(self) -> tuple[int, ...]:
        return self.settings["horizon"]

    @property
    def _failed(self) -> list[str]:
        """The models of which some fit did not converge."""
        verdicts = zip(self.refits["model"], self.refits["converged"], strict=True)
        return list(dict.fromkeys(name for name, converged in verdicts if not converged))

    def _horizon(self, horizon: int | None) -> int:
        if horizon is not None and horizon not in self._horizons:
            raise InputError(f"horizon={horizon} was not scored. Choose from {self._horizons}.")
        return horizon or self._horizons[0]

    def _at(self, horizon: int) -> pd.DataFrame:
        return self.table.loc[horizon] if len(self._horizons) > 1 else self.table

    def _stacked(self, tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
        return (
            pd.concat(tables, names=["horizon"]) if len(tables) > 1 else tables[self._horizons[0]]
        )

    def _weights(self, method: str, horizon: int, origins: Ints) -> Floats:
        check_methods([method], self._tasks)
        # A model's probability is the same whatever it is asked to forecast.
        evidence = horizon if method == "stacking" else self._horizons[0]
        return self._records[evidence].weights(method, origins)

    def _mixed(self, method: str) -> "Backtest":
        """Give a copy with one more mixture, and none of the tables that were cached."""
        mixed = copy.copy(self)
        for name in ("scores", "table", "by_series"):
            vars(mixed).pop(name, None)
        mixed.settings = FrozenMap(
            {**self.settings, "combine": (*self.settings["combine"], method)}
        )
        mixed._records = self._with_mixture(self._records, method)
        return mixed

    def _with_mixture(self, records: Mapping[int, Record], method: str) -> dict[int, Record]:
        settings = self.settings
        design = (settings["chains"] * settings["draws"], settings["prob"], settings["risk"])
        return {
            h: record.with_mixture(self._weights(method, h, record.rows), *design)
            for h, record in records.items()
        }

    def _final_fits(self, fits: Mapping[str, Fit | Separately] | None) -> list[Fit | Separately]:
        if fits is None:
            return [task.at_the_end(self.settings["window"]) for task in self._tasks.values()]
        for name in self._tasks:
            if not (isinstance(fits, Mapping) and isinstance(fits.get(name), Fit | Separately)):
                raise InputError(f"fits must map each model's name to a fit, and lacks {name!r}.")
        return [fits[name] for name in self._tasks]

    def _values(self, score: str, horizon: int) -> Floats:
        """Give the terms (model, time) whose mean is the score; for rmse, its square."""
        columns = self._records[horizon].columns
        if score in ("mae", "rmse"):
            with np.errstate(over="ignore"):
                return np.abs(columns["error"]) ** (1 if score == "mae" else 2)
        return columns["percentage_error" if score == "mape" else score]

    def _mean(self, score: str, horizon: int) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            mean = self._values(score, horizon).mean(axis=1)
        return np.sqrt(mean) if score == "rmse" else mean

    def _ranked(self, columns: dict[str, Any], score: str) -> pd.DataFrame:
        """Make a table of columns (model,), the best at one score first."""
        order = _order(columns[score], score)
        names = pd.Index([self._names[k] for k in order], name="model")
        return pd.DataFrame({key: values[order] for key, values in columns.items()}, names)

    def _differences(self, score: str, horizon: int) -> dict[str, Floats]:
        values, means = self._values(score, horizon), self._mean(score, horizon)
        columns: dict[str, Floats] = {}
        references = {"best": _order(means, score)[0], "baseline": self._names.index(self.baseline)}
        for role, reference in references.items():
            diff, se, p = against(values, reference, horizon)
            if score == "rmse":  # a - b = (a^2 - b^2) / (a + b)
                with np.errstate(invalid="ignore"):
                    diff, se = (x / (means + means[reference]) for x in (diff, se))
            columns |= {f"diff_{role}": diff, f"se_{role}": se, f"p_{role}": p}
        # The best against the baseline is one comparison, so it gets one verdict.
        columns["p_best"][references["baseline"]] = columns["p_baseline"][references["best"]]
        return columns

    def _covered(self, prob: float, horizon: int) -> Bools:
        columns, name = self._records[horizon].columns, percent(prob)
        actual = columns["actual"]
        return (columns[f"lower_{name}"] <= actual) & (actual <= columns[f"upper_{name}"])

    def _exceedances(self, horizon: int) -> pd.DataFrame:
        columns, rows = self._records[horizon].columns, {}
        for prob in self.settings["risk"]:
            hits = columns["actual"] < columns[f"floor_{percent(prob)}"]
            for k in _order(self._mean("log_score", horizon), "log_score"):
                rows[prob, self._names[k]] = exceedance_tests(hits[k], prob, horizon)
        index = pd.MultiIndex.from_tuples(list(rows), names=["prob", "model"])
        return pd.DataFrame(list(rows.values()), index)

    def _ranking(self, horizon: int) -> str:
        return in_words(self._at(horizon), self.baseline, horizon, len(self._records[horizon].rows))

    def _paragraph(self, horizon: int) -> str:
        best = self._at(horizon).index[0]
        return self._ranking(horizon) + self._miscalibration(best, horizon) + self._ties(horizon)

    def _miscalibration(self, name: str, horizon: int) -> str:
        """Say so if a model's widest intervals are clearly wrong: the best may still be bad."""
        prob = self.settings["prob"][-1]
        covered = self._covered(prob, horizon)[self._names.index(name)]
        if self._counts:  # An interval of whole numbers always holds more than it claims.
            pit = self._records[horizon].columns["pit"][self._names.index(name)]
            covered = np.abs(pit - 0.5) <= prob / 2
        if not miscalibrated(covered, prob, horizon):
            return ""
        return (
            f" Even so, the {percent(prob)}% intervals of {name} are too "
            f"{'wide' if covered.mean() > prob else 'narrow'}: they held {covered.mean():.0%} of "
            "the outcomes."
        )

    def _ties(self, horizon: int) -> str:
        n = int(self._records[horizon].columns["unchanged"][0].sum())
        if not n or len(self._names) == 1:
            return ""
        return (
            f" The series did not move in {n} of these forecasts, where every model gets the "
            "baseline's log score."
        )

    def _intervals(self, horizon: int) -> dict[str, Floats]:
        record, columns = self._records[horizon], {}
        for prob in self.settings["prob"]:
            name = percent(prob)
            columns[f"coverage_{name}"] = self._covered(prob, horizon).mean(axis=1)
            with np.errstate(over="ignore", invalid="ignore"):
                width = record.columns[f"upper_{name}"] - record.columns[f"lower_{name}"]
                columns[f"width_{name}"] = width.mean(axis=1)
        return columns

    def _table(self, horizon: int) -> pd.DataFrame:
        record, failed = self._records[horizon], self._failed
        columns: dict[str, Any] = {score: self._mean(score, horizon) for score in self._score_names}
        columns |= self._intervals(horizon)
        columns |= self._differences("log_score", horizon)
        columns["log_score_mcse"] = record.columns["log_score_mcse"].mean(axis=1)
        columns["n"] = np.full(len(self._names), len(record.rows))
        columns["converged"] = np.array(
            [name not in failed if name in self._tasks else not failed for name in self._names]
        )
        return self._ranked(columns, "log_score")

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        coverage = f"coverage_{percent(self.settings['prob'][-1])}"
        shown = ["log_score", "diff_baseline", "se_baseline", "crps", "mae", "mape", coverage]
        if self._counts:  # Zeros leave no percentage error.
            shown[-2:-1] = self._score_names[len(self._SCORES) :]
        return self.conclusion.splitlines(), self.table[shown]


def _order(means: Floats, score: str) -> Ints:
    """Rank the models, best first and NaN last."""
    return np.argsort(-means if score == "log_score" else means, kind="stable")
