"""The answers of a fit whose states are normal or Student, given its parameters."""

import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayests._inputs import TableLike, TimesLike
from bayests._typing import Floats, Rng
from bayests.data.observations import Observations
from bayests.data.regressors import SIZES
from bayests.models.dlm.components.fit import ComponentFit


class LinearFit(ComponentFit):
    """A fit that can test its components, and forecast each of them.

    Examples
    --------
    >>> air = bt.datasets.load("airpassengers")
    >>> fit = bt.DiscountDLM(bt.Trend() + bt.Seasonal(12), transform="log").fit(air)
    """

    def forecast_components(
        self,
        horizon: int,
        *,
        X: TableLike | None = None,
        seed: int | None = None,
        index: TimesLike | None = None,
        calendar: str | None = None,
    ) -> xr.Dataset:
        """Simulate each component's contribution ahead, and the observations' ``noise``.

        Parameters
        ----------
        horizon, X, seed, index, calendar
            As for `Fit.forecast`.

        Returns
        -------
        xarray.Dataset
            Variables (chain, draw, time) that add up to joint paths of the transformed series. For
            counts there is no noise, and they add up to the linear predictor.

        Examples
        --------
        >>> fit.forecast_components(12)["seasonal"].mean(["chain", "draw"])
        """
        future = self._future(horizon, index, calendar)
        sized = self._data.regressors.names if self.model.traits.counts else ()
        data = self._ahead(future, X, seed, {name: 1 for name in SIZES if name in sized})
        terms, noise = self._terms_ahead(data, len(future.steps), self._rng(seed, "forecast"))
        parts = np.moveaxis(self._by_component(terms), -1, 0)
        paths = dict(zip(self._assembly.shown, parts, strict=True))
        if noise is not None:
            paths["noise_" if "noise" in paths else "noise"] = noise
        asked = {name: future.take(path, 1) for name, path in paths.items()}
        return self._labelled(asked, None, future.times.rename("time"))

    def significance(self) -> pd.DataFrame:
        """Test whether each component's q states are zero at the last time.

        With m and C their posterior mean and scale, the statistic is m' C^-1 m. It is referred to
        chi-square(q) if the observations' variance is known, and otherwise, over q, to F(q, n).

        Returns
        -------
        pandas.DataFrame
            By component, the number of ``states``, the ``statistic``, and the ``probability`` of
            the highest-density region which just excludes zero. Near 1, the component matters.

        Examples
        --------
        >>> fit.significance().loc["seasonal", "probability"]
        """
        (mean, scale, n), rows = self._last_states(), {}
        for name, part in self._assembly.shown.items():
            own = slice(part.states.start + part.block.imposed, part.states.stop)
            m, C = mean[own], scale[own, own]
            sd = np.sqrt(np.where(np.diag(C) > 0, np.diag(C), 1))
            precision, q = np.linalg.pinv(C / sd / sd[:, None], 1e-10), len(m)
            statistic = (m / sd) @ precision @ (m / sd)
            below = (
                special.fdtr(q, n, statistic / q) if n < math.inf else special.chdtr(q, statistic)
            )
            rows[name] = {"states": q, "statistic": statistic, "probability": below}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    def _last_states(self) -> tuple[Floats, Floats, float]:
        """Give the mean, the scale matrix and the degrees of freedom of the last states."""
        raise NotImplementedError

    def _terms_ahead(
        self, data: Observations, steps: int, rng: Rng
    ) -> tuple[Floats, Floats | None]:
        """Draw F times each state (draw, step, n), and any noise (draw, step)."""
        raise NotImplementedError
