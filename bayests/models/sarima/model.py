"""The seasonal ARIMA, with regressors.

    phi(B) Phi(B^s) [(1 - B)^d (1 - B^s)^D (y_t - coefs . x_t) - constant] = theta(B) Theta(B^s) e_t

Here phi(B) = 1 - ar_1 B - ..., theta(B) = 1 + ma_1 B + ..., and e_t ~ N(0, sigma^2). The likelihood
is exact: the ARMA starts from its stationary law, and missing values are integrated out.
"""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import count, listing
from bayests._inputs import SeriesLike, TableLike
from bayests._typing import Draws, Floats, Ints
from bayests.core.bound import BoundModel, series_for
from bayests.core.parameters import POSITIVE, REAL, Default, Parameters, Range
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.data.regressors import check_names, unmoved_notes
from bayests.errors import DataError, InputError, check_flag, collecting
from bayests.models.dlm.base import KalmanModel
from bayests.models.dlm.dated_steps import lag_moves, with_lags_by_date
from bayests.models.dlm.identification import check_identified
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.dlm.maximum_likelihood import maximise
from bayests.models.sarima import totals
from bayests.models.sarima.correlogram import Correlogram
from bayests.models.sarima.fit import SARIMAFit
from bayests.models.sarima.kernels.likelihood import (
    FACTORS,
    SIGN,
    TARGET,
    SARIMAData,
    log_likelihood,
)
from bayests.models.sarima.orders import Orders
from bayests.priors import HalfNormal, Invertible, Normal, Prior, Stationary
from bayests.samplers.target import Likelihood


@dataclass(frozen=True, repr=False)
class SARIMA(KalmanModel[SARIMAFit]):
    """A stationary, invertible ARMA for the differences of a series. Its fit is a `SARIMAFit`.

    Its parameters are ``ar``, ``ma``, ``seasonal_ar`` and ``seasonal_ma``, with uniform partial
    autocorrelations by default; ``sigma``; and any ``mean`` or ``drift``, and ``coefs``.

    Parameters
    ----------
    order
        (p, d, q).
    seasonal_order
        (P, D, Q, s).
    constant
        Whether the differenced series has a mean: the parameter ``mean`` if there is no
        differencing, and otherwise ``drift``. By default only the first is there.
    regressors
        The columns of ``X`` to use. By default, all of them.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> air = bt.datasets.load("airpassengers")
    >>> airline = bt.SARIMA((0, 1, 1), (0, 1, 1, 12), transform="log")
    >>> fit = airline.fit(air, seed=1)
    """

    order: Sequence[int]
    seasonal_order: Sequence[int] | None = None
    _: KW_ONLY
    constant: bool | None = None
    regressors: Sequence[str] | None = None

    samplers = ("metropolis", "nuts")

    def __post_init__(self) -> None:
        orders = self._orders
        self._set("order", orders[:3])
        self._set("seasonal_order", orders[3:] if orders.s else None)
        if self.constant is not None:
            check_flag("constant", self.constant)
        self._set("regressors", check_names(self.regressors))
        super().__post_init__()

    def correlogram(self, y: SeriesLike, lags: int | None = None) -> Correlogram:
        """Give the autocorrelations of the series, as this model transforms and differences it.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        lags
            The longest lag.

        Returns
        -------
        Correlogram
            The autocorrelations and the partial ones, with a plot.

        Examples
        --------
        >>> airline.correlogram(air).plot()
        """
        data = replace(self, regressors=(), priors={})._view(series_for(self, y))
        orders = self._orders
        what = data.name + ", differenced" * bool(orders.lost)
        return Correlogram._of(
            orders.differenced(self._by_date(data, data.y)), lags, max(3 * orders.s, 20), what
        )

    def candidates(self) -> dict[str, "SARIMA"]:
        """Give, by name, every model whose AR and MA orders are at most these: for `backtest`.

        Returns
        -------
        dict[str, 'SARIMA']
            The models, by name.

        Examples
        --------
        >>> list(airline.candidates())
        """
        o, models = self._orders, {}
        for p, q, P, Q in itertools.product(*(range(k + 1) for k in (o.p, o.q, o.P, o.Q))):
            bare = replace(self, order=(p, o.d, q), seasonal_order=(P, o.D, Q, o.s), priors={})
            kept = {
                name: prior
                for name, prior in self.priors.items()
                if name in bare._ranges()
                and (
                    isinstance(prior, Prior)
                    or bare._orders.lengths.get(name) == o.lengths.get(name)
                )
            }
            models[str(bare._orders)] = replace(bare, priors=kept)
        return models

    def compare_orders(self, y: SeriesLike, *, X: TableLike | None = None) -> pd.DataFrame:
        """Give the AIC, HQ and SC of each of the `candidates`, the lowest AIC first.

        They come from the maximum of the exact likelihood of the same differences.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        X
            The regressors, as for `Model.fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each candidate.

        Examples
        --------
        >>> airline.compare_orders(air)
        """
        data, rows = BoundModel.of(self, y, X).data, {}
        n = len(self._modelled(data)) - self._orders.lost
        for name, model in self.candidates().items():
            parameters = model._parameters(data)
            with collecting():  # The standard errors that it warns of are not used.
                height = maximise(model._likelihood(data), parameters).log_likelihood
            k = parameters.layout().spread.size
            costs = {"aic": 2, "hq": 2 * np.log(np.log(n)), "sc": np.log(n)}
            rows[name] = {"parameters": k, "log_likelihood": height}
            rows[name] |= {word: cost * k - 2 * height for word, cost in costs.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model").sort_values("aic")

    def aggregated(self, m: int) -> "SARIMA":
        """Give the model that this one implies for sums of m values of the transformed series.

        Every coefficient and ``sigma`` must be fixed. Roots that the AR and the MA share are
        cancelled. For a posterior, see `SARIMAFit.aggregated`.

        Parameters
        ----------
        m
            The number of values in each sum.

        Returns
        -------
        SARIMA
            The model of the sums, with its parameters fixed.

        Examples
        --------
        >>> bt.SARIMA((1, 0, 0), priors={"ar": [0.8], "sigma": 1}).aggregated(2)
        """
        orders, values = totals.aggregate(self._orders, self._fixed(), m)
        orders, values = totals.simplified(orders, values)
        priors = {name: x[0].tolist() for name, x in values.items()}
        seasons, constant = orders[3:] if orders.s else None, self.constant
        return SARIMA(
            orders[:3], seasons, constant=constant, regressors=self.regressors, priors=priors
        )

    def compare_routes(self, m: int, horizon: int = 1) -> pd.DataFrame:
        """Give the mean squared errors of two forecasts of the sums of m values, by horizon.

        The ``fine`` one adds up this model's forecasts, and the ``coarse`` one is that of the
        `aggregated` model. Their ``ratio``, coarse over fine, is never below 1.

        Parameters
        ----------
        m
            The number of values in each sum.
        horizon
            The number of sums ahead.

        Returns
        -------
        pandas.DataFrame
            A row for each horizon.

        Examples
        --------
        >>> bt.SARIMA((1, 0, 0), priors={"ar": [0.8], "sigma": 1}).compare_routes(2, horizon=3)
        """
        fine, coarse = (x[0] for x in totals.errors(self._orders, self._fixed(), m, horizon))
        columns = {"fine": fine, "coarse": coarse, "ratio": coarse / fine}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(fine) + 1, name="horizon"))

    def _fixed(self) -> Draws:
        needed = {**self._orders.lengths, "sigma": None}
        fixed = {k: v for k, v in self.priors.items() if not isinstance(v, Prior)}
        if absent := [name for name in needed if name not in fixed]:
            raise InputError(
                f"Fix {listing(absent)} at numbers in priors=, or fit the model and ask the fit."
            )
        for name, size in self._orders.lengths.items():
            if np.size(fixed[name]) != size:
                raise InputError(f"{name} has {count(size, 'lag')}, but is fixed at {fixed[name]}.")
        return {
            k: np.reshape(v, (1, -1) if needed.get(k) else (1, *np.shape(v)))
            for k, v in fixed.items()
        }

    # The parameters.

    @property
    def _orders(self) -> Orders:
        return Orders.checked(self.order, self.seasonal_order)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        periods = (self._orders.s,) if self.seasonal_order else ()
        return replace(super().traits, periods=periods, regressors_carry_over=False)

    @property
    def _constant(self) -> str | None:
        """The name of the constant, if there is one."""
        if self._orders.lost:
            return "drift" if self.constant else None
        return None if self.constant is False else "mean"

    def _ranges(self) -> dict[str, Range]:
        ranges = {
            k: Range(joint=Stationary if "ar" in k else Invertible) for k in self._orders.lengths
        }
        linear = [self._constant, "coefs" if self.regressors != () else None]
        return ranges | {"sigma": POSITIVE} | dict.fromkeys(filter(None, linear), REAL)

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return offered if self.regressors is None else tuple(self.regressors)

    def _moves(self, data: Observations) -> Ints:
        """Count the steps of the seasonal lags into each row."""
        if self.seasonal_order is None:
            return np.ones(len(data.y), np.int64)
        return lag_moves(data, self._orders.s)[: len(data.y)]

    def _by_date(self, data: Observations, rows: Floats) -> Floats:
        """Put NaN between the rows for each holiday, so that a seasonal lag is a whole season."""
        places = self._moves(data).cumsum() - 1
        spread = np.full((places[-1] + 1, *rows.shape[1:]), np.nan)
        spread[places] = rows
        return spread

    def _is_complete(self, data: Observations) -> bool:
        return not np.isnan(data.y).any() and bool((self._moves(data) == 1).all())

    def _differences(self, data: Observations) -> tuple[Floats, Floats]:
        """Give the differences that can be taken, and their design: the constant, then X.

        Where gaps leave too few, those of the series with its gaps bridged will do for scale.
        """
        table = self._by_date(data, np.column_stack([data.y, self._X(data, len(data.y))]))
        seen, rows = ~np.isnan(table[:, 0]), self._orders.differenced(table)
        if np.isfinite(rows[:, 0]).sum() < min(20, len(rows)):
            time = np.arange(len(seen))
            bridged = [np.interp(time, time[seen], column[seen]) for column in table.T]
            rows = self._orders.differenced(np.column_stack(bridged))
        rows = rows[np.isfinite(rows[:, 0])]
        return rows[:, 0], np.hstack(
            [np.ones((len(rows), 1 if self._constant else 0)), rows[:, 1:]]
        )

    def _defaults(self, data: Observations) -> dict[str, Default]:
        (w, design), constant = self._differences(data), bool(self._constant)
        size = np.linalg.norm(design, axis=0)
        moved, size = size > 0, np.where(size > 0, size, 1)
        inverse = np.linalg.pinv(design / size) / size[:, None]
        estimate = inverse @ w
        noise = float(np.sqrt(np.mean((w - design @ estimate) ** 2)))
        spread, scale = 3 * noise * np.linalg.norm(inverse, axis=1), float(np.hypot(w.std(), noise))
        spread[~moved] = scale
        defaults = {"sigma": Default(HalfNormal(2 * scale), 0.8 * noise, 0.5 * noise)}
        for name, k in self._orders.lengths.items():
            prior: Prior = Stationary() if "ar" in name else Invertible()
            defaults[name] = Default(prior, np.zeros(k), coords={f"{name}_lag": range(1, k + 1)})
        X, reach = design[:, constant:], 2.5
        if data.regressors.names:
            sd = X.std(axis=0) if constant else np.sqrt(np.mean(X**2, axis=0))
            sd[~moved[constant:]] = 0.5  # as for a dummy that is 1 for half of the time
            names = {"regressor": data.regressors.names}
            prior = Normal(0, 2.5 * scale / sd.min())
            defaults["coefs"] = Default(prior, estimate[constant:], spread[constant:], coords=names)
            reach += 2.5 * np.linalg.norm(X.mean(axis=0)) / sd.min()
        if self._constant:
            centre = 0.0 if self._orders.lost else float(w.mean())
            prior = Normal(centre, reach * float(np.hypot(scale, w.mean() - centre)))
            defaults[self._constant] = Default(prior, estimate[0], spread[0])
        return defaults

    def _parameters(self, data: Observations) -> Parameters:
        ranges = self._ranges()
        if not data.regressors.names:
            if "coefs" in self.priors:
                raise InputError("coefs has a prior, but there are no regressors. Pass them as X=.")
            ranges.pop("coefs", None)
        return Parameters.resolve(ranges, self._defaults(data), self.priors)

    def _check(self, data: Observations) -> None:
        o, seen = self._orders, int(np.isfinite(data.y).sum())
        unknowns = sum(o.lengths.values()) + bool(self._constant) + len(data.regressors.names)
        needed = o.lost + max(unknowns + 3, o.p + o.s * o.P + 2, o.q + o.s * o.Q + 2)
        if seen < needed:
            raise DataError(
                f"Too short for the orders {o}: they need at least {needed} values, and "
                f"{data.name} has {seen}. Lower the orders."
            )
        w, design = self._differences(data)
        terms = [*filter(None, [self._constant]), *data.regressors.names]
        moved = [i for i, term in enumerate(terms) if term not in data.regressors.unmoved]
        terms, design = [terms[i] for i in moved], design[:, moved]
        size = np.linalg.norm(design, axis=0)
        if size.size and (not size.all() or np.linalg.matrix_rank(design / size, 1e-9) < size.size):
            raise DataError(
                f"Once differenced, the terms {listing(terms)} are collinear: one is zero or "
                "constant, or a combination of the others. Drop it."
            )
        rest = w - design / size @ np.linalg.lstsq(design / size, w)[0]
        if np.abs(rest).max() <= 1e-13 * np.nanmax(np.abs(data.y)):
            raise DataError(
                f"Nothing to fit: differencing and the mean leave no noise in {data.name}."
            )
        if not self._is_complete(data):
            structure = self._structure(data)
            system = self._rough_system(data, structure)
            check_identified(system, structure.y, lambda _: "the first values", noise_unknown=False)

    def _notes(self, data: Observations) -> list[str]:
        return unmoved_notes(data.regressors.unmoved)

    # The state-space form.

    def _X(self, data: Observations, rows: int = 1) -> Floats:
        return np.nan_to_num(data.X) if data.regressors.names else np.empty((rows, 0))

    def _structure(self, data: Observations) -> Structure:
        structure = self._orders.structure(data.y, self._X(data), bool(self._constant))
        period = self._orders.s
        return with_lags_by_date(structure, data, period) if period else structure

    def _products(self, data: Observations) -> Ints:
        return self._orders.products(bool(self._constant) + len(data.regressors.names))

    def _for_tables(self, data: Observations, values: Floats) -> Floats:
        table, values = self._products(data), np.column_stack([values, np.ones(len(values))])
        terms = table[:, SIGN] * values[:, table[:, FACTORS:]].prod(axis=2)
        return terms @ np.eye(table[-1, TARGET] + 1)[table[:, TARGET]]

    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        X = np.nan_to_num(np.moveaxis(data.X_ahead(origins, horizon), 2, 0))
        return np.array(self._orders.design(X, bool(self._constant)), order="C")

    def _likelihood(self, data: Observations) -> Likelihood:
        orders = self._orders
        complete = self._is_complete(data) and orders.differenced(data.y).size > 0
        if not complete:
            structure = self._structure(data)
        else:  # The differences have the same likelihood, and need half the states.
            X = orders.differenced(self._X(data)) if data.regressors.names else self._X(data)
            structure = orders.structure(orders.differenced(data.y), X, bool(self._constant), False)
        return Likelihood(log_likelihood, SARIMAData(self._products(data), structure, complete))

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.dlm.graph import observe, scalars

        values, table = scalars(list(variables.values())), self._products(data)
        expanded: list[Any] = [np.float64(0)] * (table[-1, TARGET] + 1)
        for target, sign, *factors in table.tolist():
            first, *others = (values[k] for k in factors if k >= 0)
            for other in others:
                first = first * other
            expanded[target] = expanded[target] + sign * first
        observe(self._structure(data), expanded)
