"""The result of running the same models on many series."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import pandas as pd

from bayests._display import Displayed, listing
from bayests._files import PathLike, replacing_folder
from bayests._spec import FrozenMap
from bayests._tables import write_csv
from bayests.errors import BayestsWarning, ConvergenceWarning, DataWarning, InputError, check_choice
from bayests.many.job import Done, Request
from bayests.many.ranking import in_words, ranking
from bayests.results.fit import Fit
from bayests.results.storage import installed_versions


class Many(Displayed):
    """Tidy tables across series, from `run_many`.

    Attributes
    ----------
    failures
        The ``reason`` for each series that has no results.
    warnings
        A row for each warning about a series: a likely split or bad tick, or a fit not converged.
    settings
        The sampler's settings and the seed.

    Examples
    --------
    >>> rates = bt.datasets.load("ecb_euro_rates_daily")[["usd", "jpy"]]
    >>> result = bt.run_many(bt.RandomWalk(), rates, last=200, backtest=False, seed=1, workers=1)
    """

    def __init__(
        self,
        request: Request,
        data: Mapping[str, pd.Series],
        done: Mapping[str, Done],
        failures: Mapping[str, str],
        notes: Mapping[str, Sequence[str]],
    ) -> None:
        self._request, self._data, self._done, self._notes = request, data, done, notes
        self.settings = FrozenMap(request.settings.record())
        self.failures = _texts(sorted(failures.items()), "reason")
        self.warnings = _texts([(k, w) for k, one in done.items() for w in one.warnings], "warning")

    @cached_property
    def series(self) -> pd.DataFrame:
        """A row for each series that finished: what was read, and its best model's gain."""
        rows = {
            k: one.description | {"read_as": "; ".join(self._notes[k])}
            for k, one in self._done.items()
        }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("series")
        if self._request.backtest is None:
            return table
        best = (
            self._at(self._horizons[0]).reset_index("model").groupby("series", sort=False).head(1)
        )
        names = {"model": "best", "diff_baseline": "gain", "se_baseline": "se", "p_baseline": "p"}
        return table.join(best[list(names)].rename(columns=names))

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """`Fit.summary`, by series, model and parameter."""
        return self._stacked("parameters")

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """`Forecast.summary`, by series, model and time."""
        return self._stacked("forecasts")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """`Backtest.table`, by series, horizon and model."""
        return self._stacked("comparison")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each forecast of the backtests: its median, the outcome and its scores."""
        return self._stacked("scores").reset_index()

    @cached_property
    def ranking(self) -> pd.DataFrame:
        """A row for each model, best first; by horizon and model if there are several horizons.

        ``gain`` is the mean log score less the baseline's, over all forecasts of all series. Its
        ``se`` and ``p`` allow for series that move together. ``wins`` counts the series on which
        a model is best; ``better`` and ``worse``, those on which it differs clearly from the
        baseline; and ``too_short``, those whose period cannot tell. The ratios are geometric means
        of a score over the baseline's: lower is better.
        """
        tables = self._rankings
        return (
            pd.concat(tables, names=["horizon"]) if len(tables) > 1 else tables[self._horizons[0]]
        )

    @property
    def conclusion(self) -> str:
        """What the ranking shows, in words; a paragraph for each horizon."""
        n = len(self._done)
        paragraphs = [f"{n:,} series were fitted and forecast, with no backtest."]
        if self._request.backtest is not None:
            paragraphs = [in_words(t, self._baseline, h, n) for h, t in self._rankings.items()]
        if len(self.failures):
            paragraphs.append(
                f"{len(self.failures):,} more failed: {listing(self.failures.index)}."
            )
        if unconverged := self._unconverged:
            paragraphs.append(f"Caution: some fits did not converge, for {listing(unconverged)}.")
        return "\n".join(paragraphs)

    def fit(self, series: str, model: str | None = None) -> Fit:
        """Give a whole fit, with the draws behind the tables. It is sampled again, not stored.

        Parameters
        ----------
        series
            The name of the series.
        model
            The name of the model, if there are several.

        Returns
        -------
        Fit
            The fit of that model to that series.

        Examples
        --------
        >>> result.fit("usd").summary()
        """
        models = list(self._request.models)
        if model is None and len(models) > 1:
            raise InputError(f"Name the model: one of {listing(models, 20)}.")
        values = self._data[check_choice("series", series, self._done)]
        return self._request.fit(values, check_choice("model", model or models[0], models))

    def save(self, folder: PathLike, title: str | None = None) -> None:
        """Write each table as CSV, and ``report.html``. The folder is replaced only when whole.

        Parameters
        ----------
        folder
            The folder of results.
        title
            The title of the report.

        Examples
        --------
        >>> result.save("rates-results")
        """
        from bayests.report.overview import Overview, render_overview

        names = ["series", "failures", "warnings"]
        names += ["ranking", "comparison", "scores"] * (self._request.backtest is not None)
        names += ["parameters", "forecasts"] * (self._request.forecast is not None)
        tables = {name: getattr(self, name) for name in names}
        tested = self._request.backtest is not None
        overview = Overview(
            title or f"Forecasts of {len(self._done):,} series",
            self.conclusion,
            tables,
            self._rankings if tested else {},
            {h: self._at(h)["diff_baseline"].unstack("model") for h in self._horizons}
            if tested
            else {},
            self._baseline,
            {name: self._data[name].dropna().iloc[-1] for name in self._done},
            self._request.models,
            {**self.settings, "prob": self._request.prob},
            installed_versions(),
        )
        with replacing_folder(folder) as scratch:
            for name, table in tables.items():
                write_csv(table, scratch / f"{name}.csv")
            (scratch / "report.html").write_text(render_overview(overview), encoding="utf-8")

    @cached_property
    def _rankings(self) -> dict[int, pd.DataFrame]:
        each = self.scores.groupby("horizon")
        return {int(h): ranking(self._at(h), scores, self._baseline, h) for h, scores in each}

    @property
    def _baseline(self) -> str:
        models = self._request.models
        naive = max(models, key=lambda name: models[name].traits.baseline_rank)
        return (self._request.backtest or {}).get("baseline") or naive

    @property
    def _horizons(self) -> list[int]:
        return sorted(self.comparison.index.unique("horizon"))

    @property
    def _unconverged(self) -> list[str]:
        return [name for name, one in self._done.items() if not one.converged]

    def _at(self, horizon: int) -> pd.DataFrame:
        return self.comparison.xs(horizon, level="horizon")

    def _stacked(self, table: str) -> pd.DataFrame:
        if table not in next(iter(self._done.values())).tables:
            wanted = "forecast=" if table in ("parameters", "forecasts") else "backtest=True"
            raise InputError(f"There is no table of {table}. Run with {wanted}.")
        # Joined as columns: pandas would try to sort the levels, whose times may differ in kind.
        parts = {name: one.tables[table] for name, one in self._done.items()}
        levels = [name for name in next(iter(parts.values())).index.names if name]
        flat = {name: part.reset_index(drop=not levels) for name, part in parts.items()}
        rows = pd.concat(flat, names=["series"]).droplevel(1).reset_index()
        names = ["series", *levels]
        codes, labels = zip(*(pd.factorize(rows.pop(name)) for name in names), strict=True)
        return rows.set_axis(
            pd.MultiIndex(labels, codes, names=names)
            if levels
            else pd.Index(labels[0][codes[0]], name="series")
        )

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        if self._request.backtest is None:
            return self.conclusion.splitlines(), self.series.drop(columns="read_as")
        return self.conclusion.splitlines(), self.ranking.drop(columns=["p", "mae_ratio"])


def _texts(rows: Sequence[tuple[str, str]], column: str) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=["series", column], dtype=str).set_index("series")


def cautions_of(result: Many) -> dict[str, type[BayestsWarning]]:
    """Give the warnings that point a caller to the tables of failures and warnings."""
    cautions: dict[str, type[BayestsWarning]] = {}
    if len(failed := result.failures.index):
        cautions[f"{len(failed)} series failed: {listing(failed)}; see .failures."] = BayestsWarning
    if unconverged := listing(result._unconverged):
        cautions[f"Some fits did not converge, for {unconverged}; see .warnings."] = (
            ConvergenceWarning
        )
    said = result.warnings["warning"]
    if len(split := said[said.str.contains(r"looks like a .* split|may be a split")]):
        name, text = split.index[0], split.iloc[0]
        cautions[f"{name}: {text} See .warnings for every series."] = DataWarning
    return cautions
