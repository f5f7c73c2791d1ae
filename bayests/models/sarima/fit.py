"""The answers that are particular to a SARIMA."""

import numpy as np
import pandas as pd
import xarray as xr

from bayests.models.sarima import totals
from bayests.results.fit import Fit
from bayests.results.summaries import interval, quantiles


class SARIMAFit(Fit):
    """A fitted `SARIMA`. The sums here are those of the transformed series."""

    def aggregated(self, m: int) -> xr.Dataset:
        """Give the parameters that each draw implies for sums of m values, as (chain, draw, ...).

        The attributes ``order`` and ``seasonal_order`` are those of the sums.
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
        """Give the posterior medians of `SARIMA.compare_routes`, with an interval for the ratio."""
        fine, coarse = totals.errors(self.model._orders, self._draws(), m, horizon)
        ratio, lower, upper = quantiles(coarse / fine, [0.5, *interval(prob)]).T
        columns = {"fine": np.median(fine, axis=0), "coarse": np.median(coarse, axis=0)}
        columns |= {"ratio": ratio, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(ratio) + 1, name="horizon"))
