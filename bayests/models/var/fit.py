"""A fitted VAR, and the questions that only it can answer."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import count, sentences_of
from bayests._inputs import TableLike, TimesLike
from bayests._limits import check_numbers
from bayests.errors import InputError
from bayests.models.errors.fit import USUAL_SIZE, ErrorsFit
from bayests.models.var.answers import Causality, Stability, excludes_zero
from bayests.models.var.conditional import completed, ragged_from, with_conditions
from bayests.models.var.shocks import largest_roots, series_named
from bayests.models.var.spectra import spectral_matrices
from bayests.models.var.structural import StructuralFit, common
from bayests.results.exhibits import Section
from bayests.results.fit import fit_of, warn_of_problems
from bayests.results.forecast import Forecast
from bayests.results.spectrum import (
    PSEUDO,
    PeriodsLike,
    Spectrum,
    frequencies_of,
    stable_only,
)
from bayests.results.summaries import bands

_MOST_PAIRS = 30  # of series, in a report's plot of Granger causality
_ROOT_WORK = 1e9  # draws times the cube of the companion matrix's size, unless more are asked for


class VARFit(StructuralFit, ErrorsFit):
    """The fit of a `BVAR`, or of any model that can be written as a VAR.

    Where a method takes ``draws``, that many of each chain are used, evenly spaced. By default all
    are, unless the system is so large that the answer would be slow or take over 200 MB.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]].copy()
    >>> macro.iloc[-1, 0] = np.nan
    >>> fit = bt.BVAR(2, transform="log").fit(macro, seed=1)
    """

    @property
    def notes(self) -> list[str]:
        """What the model did with the data, and how many draws are explosive."""
        stability = self.stability()
        explosive = (
            f"{1 - stability.probability:.1%} of {count(stability.draws.size, 'draw')} examined "
            "have a root of 1 or more. They are kept; .stable() drops them."
        )
        return super().notes + [explosive] * (stability.probability < 1)

    def forecast(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
        given: TableLike | None = None,
        paths: int | None = None,
        calendar: str | None = None,
        **others: Any,
    ) -> Forecast:
        """Simulate joint paths of all the series, perhaps given the future of some.

        Parameters
        ----------
        horizon, X, seed, index, paths, calendar, **others
            See `Fit.forecast`.
        given
            Future values in the units of the input: a DataFrame by date, or a dict whose values
            are Series, lists for the first steps, or one number for every step. NaN leaves a step
            free. Every shock may move to meet the conditions; the parameters do not.

        Returns
        -------
        Forecast
            The paths of all the series. ``forecast["cpi"]`` is the forecast of one.

        Examples
        --------
        >>> fit.forecast(4, given={"cpi": [218, 220]})["realgdp"].summary()
        """
        start, rows = ragged_from(self._data), len(self._data.values)
        if given is None and not (self._data.lost and start < rows):
            return super().forecast(
                horizon, X=X, seed=seed, index=index, paths=paths, calendar=calendar, **others
            )
        if "given" not in self.model.traits.options:
            self.model._need_plain_errors("conditional forecasts")
        future = self._future(horizon, index, calendar)
        kept = self._repeated(paths, len(future.steps))
        data = self._ahead(future, X, seed, others, len(kept))
        longer = with_conditions(data, {} if given is None else given, future.steps, future.times)
        rng = self._rng(seed, "forecast")
        values = completed(self.model, longer, self._draws(kept), start, rng)[:, rows - start :]
        return self._forecast_of(values, future, data)

    def nowcast(self, *, seed: int | None = None) -> Forecast:
        """Draw the rows after the last complete one, given what has been released of them.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        Forecast
            The draws of those rows, as a forecast.

        Examples
        --------
        >>> fit.nowcast()["realgdp"].summary()
        """
        data, start = self._data, ragged_from(self._data)
        if start == len(data.values):
            raise InputError("The last row is complete, so there is nothing to nowcast.")
        rng = self._rng(seed, "nowcast")
        paths = completed(self.model, data, self._draws(), start, rng)
        paths = paths.reshape(*self._shape, *paths.shape[1:])
        return Forecast(paths, data.series.index[start:], data.series.iloc[:start])

    def granger(
        self,
        cause: str | Sequence[str] | None = None,
        effect: str | Sequence[str] | None = None,
        *,
        prob: float = 0.9,
    ) -> Causality:
        """Say how clearly the lags of each ``cause`` enter the equation of each ``effect``.

        By default every pair is judged. ``prob`` is that of the interval for the sum of the lags.

        Parameters
        ----------
        cause
            The series whose lags are judged.
        effect
            The series whose equation they enter.
        prob
            The probability of the central interval.

        Returns
        -------
        Causality
            A table with a row for each pair, and a plot.

        Examples
        --------
        >>> fit.granger("cpi", "realgdp")
        """
        names = self._data.names
        causes, effects = (names if x is None else series_named(x, names) for x in (cause, effect))
        pairs = [(a, b) for a, b in itertools.product(causes, effects) if a != b]
        A, _, cov = self.model._matrices(self._draws())
        if not pairs or not np.ptp(A, axis=0).any():
            raise InputError("Granger causality needs two series, and lags that are not fixed.")
        if len(A) < 10 * A.shape[1]:
            raise InputError("Granger causality needs at least ten draws for each lag.")
        sd = np.sqrt(np.diag(cov.mean(axis=0)))
        k, j = np.array([[names.index(name) for name in pair] for pair in pairs]).T
        lags = A[:, :, j, k]
        sums, evidence = lags.sum(axis=1), [excludes_zero(lags[..., i]) for i in range(len(pairs))]
        table = bands(sums, pd.MultiIndex.from_tuples(pairs, names=["cause", "effect"]), prob)
        table.insert(0, "excludes_zero", evidence)
        return Causality(table.assign(positive=(sums > 0).mean(axis=0)), sd[k] / sd[j], prob)

    def stability(self, *, draws: int | None = None) -> Stability:
        """Give the posterior of the largest root, and the probability that it is below 1.

        The unit roots that a model imposes are left out.

        Parameters
        ----------
        draws
            The most draws to use, evenly spaced.

        Returns
        -------
        Stability
            The draws of the largest root, with that ``probability``.

        Examples
        --------
        >>> fit.stability().probability
        """
        work = max(self.model._order * len(self._data.names), 1) ** 3 * self._shape[0]
        kept = self._spaced(math.ceil(_ROOT_WORK / work) if draws is None else draws)
        A, imposed = self.model._matrices(self._draws(kept))[0], self.model._unit_roots(self._data)
        roots = largest_roots(A, imposed).reshape(self._shape[0], -1)
        coords = {"chain": np.arange(len(roots)), "draw": kept}
        return Stability(xr.DataArray(roots, coords, list(coords), name="largest_root"))

    def spectrum(self, periods: PeriodsLike = None, *, draws: int | None = 250) -> Spectrum:
        """Give the spectrum that the lags and ``cov`` imply. Explosive draws are left out.

        Parameters
        ----------
        periods
            The lengths of the cycles, in steps. By default 128, evenly spaced in frequency.
        draws
            How many draws of each chain to use.

        Returns
        -------
        Spectrum
            With tables and plots of the power, and of each pair's coherence, phase and gain.

        Examples
        --------
        >>> fit.spectrum().plot()
        """
        A, _, cov = self.model._matrices(self._draws(self._spaced(draws)))
        frequencies, imposed = frequencies_of(periods), self.model._unit_roots(self._data)
        check_numbers(
            "the spectrum", {"entries": 2 * cov.size, "periods": len(frequencies)}, "Lower draws."
        )
        kept, notes = stable_only(roots := largest_roots(A, imposed))
        notes += [PSEUDO] * bool(imposed or (np.abs(roots - 1) < 1e-9).any())
        notes += [USUAL_SIZE] * bool(getattr(self.model, "_noises", ()))
        return Spectrum._of(
            self._data, frequencies, spectral_matrices(A[kept], cov[kept], frequencies), notes
        )

    def stable(self) -> "VARFit":
        """Give a fit without the explosive draws: the posterior given that the VAR is stable.

        Each chain keeps as many draws as the one with the fewest stable draws has.

        Returns
        -------
        VARFit
            A new fit. This one is unchanged.

        Examples
        --------
        >>> returns = bt.BVAR(1, transform="log-return").fit(macro[:-1], seed=1)
        >>> returns.stable().forecast(8)
        """
        kept = common(self.stability(draws=self._shape[1]).draws.to_numpy() < 1)
        if not kept.size:
            raise InputError("A chain has no stable draw. Model growth rates, or take more draws.")
        groups = self.idata.to_dict()
        chain = np.arange(len(kept))[:, None]
        for path, group in groups.items():
            if "draw" in group.dims:
                taken = {k: (v.dims, v.to_numpy()[chain, kept], v.attrs) for k, v in group.items()}
                labels = {k: v for k, v in group.coords.items() if k != "draw"}
                coords = labels | {"draw": np.arange(kept.shape[1])}
                groups[path] = xr.Dataset(taken, coords, group.attrs)
        fit = fit_of(xr.DataTree.from_dict(groups))
        assert isinstance(fit, VARFit)
        return warn_of_problems(fit)

    def _warn(self) -> None:
        """Independent draws have nothing to converge to: they need only be many."""
        exact = self.settings["sampler"] == "conjugate" and not np.isnan(self._data.y).any()
        chains, draws = self._shape
        if not (exact and chains >= 2 and draws >= 1000):
            super()._warn()

    def _sections(self, options: Mapping[str, Any]) -> list[Section]:
        """Answer the ``[shocks]`` table of an analysis, and test for Granger causality."""
        if not self.model._order:
            return []
        request = options.get("shocks", {})
        responses = self.impulse_responses(**request)
        shares = self.variance_decomposition(**request)
        answers = [responses, shares]
        if not request.get("generalised"):  # Generalised shocks do not add up to the series.
            how = {k: v for k, v in request.items() if k in ("order", "signs", "sign_steps")}
            answers.append(self.historical_decomposition(**how))
        figures: dict[str, Callable[[], Any]] = {one._lines[0]: one.plot for one in answers}
        tables = {
            "impulse_responses": responses.summary(),
            "variance_decomposition": shares.summary(),
        }
        notes = [
            *responses._lines[1:],
            "Shocks are of one standard deviation, and responses are on the scale of the "
            "transformed series. The plots show at most six series; the CSV files have all.",
        ]
        enough = math.prod(self._shape) >= 10 * self.model._order
        if self._data.multivariate and "coefs" not in self.model.priors and enough:
            causality = self.granger()
            tables["granger"] = causality.table
            notes.append(". ".join(sentences_of(causality)))
            if len(causality.table) <= _MOST_PAIRS:
                figures["Granger causality"] = causality.plot
        return [Section("Shocks", notes, figures, tables)]
