"""The answers that are particular to a SARIMA."""

import numpy as np
import pandas as pd
import xarray as xr

from bayests.models.sarima import totals
from bayests.results.fit import Fit
from bayests.results.spectrum import (
    PSEUDO,
    PeriodsLike,
    Spectrum,
    frequencies_of,
    lag_operator,
)
from bayests.results.summaries import interval, quantiles


class SARIMAFit(Fit):
    """A fitted `SARIMA`. The sums here are those of the transformed series.

    Examples
    --------
    >>> air = bt.datasets.load("airpassengers")
    >>> fit = bt.SARIMA((0, 1, 1), (0, 1, 1, 12), transform="log").fit(air, draws=400, seed=1)
    """

    def spectrum(self, periods: PeriodsLike = None, *, draws: int | None = 250) -> Spectrum:
        """Give the spectrum that the model implies, apart from any regressors.

        Parameters
        ----------
        periods
            The lengths of the cycles, in steps. By default 128, evenly spaced in frequency.
        draws
            How many draws of each chain to use.

        Returns
        -------
        Spectrum
            With tables and plots of the power.

        Examples
        --------
        >>> fit.spectrum().plot()
        """
        orders, values = self.model._orders, self._draws(self._spaced(draws))
        z = lag_operator(frequencies := frequencies_of(periods))
        transfer = (
            values["sigma"][:, None]
            / (1 - z) ** orders.d
            / (1 - z**orders.s * bool(orders.s)) ** orders.D
        )
        for name, length in orders.lengths.items():
            lags = np.arange(1, length + 1)[:, None] * (orders.s if "seasonal" in name else 1)
            terms = values[name] @ z**lags
            transfer = transfer * (1 + terms) if name.endswith("ma") else transfer / (1 - terms)
        power = (transfer * transfer.conj())[..., None, None]
        return Spectrum._of(self._data, frequencies, power, [PSEUDO] * bool(orders.lost))

    def aggregated(self, m: int) -> xr.Dataset:
        """Give the parameters that each draw implies for sums of m values, as (chain, draw, ...).

        The attributes ``order`` and ``seasonal_order`` are those of the sums.

        Parameters
        ----------
        m
            The number of values in each sum.

        Returns
        -------
        xarray.Dataset
            A variable for each parameter.

        Examples
        --------
        >>> fit.aggregated(3)["ma"].mean(["chain", "draw"])
        """
        orders, values = totals.aggregate(self.model._orders, self._draws(), m)
        coords = {dim: self._posterior[dim].to_numpy() for dim in ("chain", "draw")}
        variables = {}
        for name, x in values.items():
            own = {}
            if name == "coefs":
                own["regressor"] = np.array(self._data.regressors.names)
            elif x.ndim > 1:
                own[f"{name}_lag"] = np.arange(1, x.shape[1] + 1)
            variables[name] = (["chain", "draw", *own], x.reshape(*self._shape, *x.shape[1:]))
            coords |= own
        return xr.Dataset(variables, coords, {"order": orders[:3], "seasonal_order": orders[3:]})

    def compare_routes(self, m: int, horizon: int = 1, prob: float = 0.9) -> pd.DataFrame:
        """Give the posterior medians of `SARIMA.compare_routes`, with an interval for the ratio.

        Parameters
        ----------
        m
            The number of values in each sum.
        horizon
            The number of sums ahead.
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each horizon.

        Examples
        --------
        >>> fit.compare_routes(3, horizon=2)
        """
        fine, coarse = totals.errors(self.model._orders, self._draws(), m, horizon)
        ratio, lower, upper = quantiles(coarse / fine, [0.5, *interval(prob)]).T
        columns = {"fine": np.median(fine, axis=0), "coarse": np.median(coarse, axis=0)}
        columns |= {"ratio": ratio, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(ratio) + 1, name="horizon"))
