"""The answers that are particular to a `MultivariateDLM`."""

import numpy as np
import pandas as pd
import xarray as xr

from bayests.errors import InputError
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.spectra import spectrum_of
from bayests.models.multivariate_dlm.kernels import joint_system
from bayests.results.fit import Fit
from bayests.results.spectrum import (
    PeriodsLike,
    Spectrum,
)
from bayests.results.summaries import bands


class MultivariateDLMFit(Fit):
    """A fitted `MultivariateDLM`. Its states are ``SERIES_STATE``, and any ``factor_1`` and on.

    Examples
    --------
    >>> stocks = bt.datasets.load("eustockmarkets").iloc[-200:, :2].copy()
    >>> stocks.iloc[-1, 0] = np.nan
    >>> fit = bt.MultivariateDLM(bt.Level(), transform="log").fit(stocks, seed=1)
    """

    def imputed(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """Draw the missing values, given all that is known of every series.

        Parameters
        ----------
        seed, draws
            As for `Fit.states`.

        Returns
        -------
        xarray.DataArray
            The rows that have a gap, in the units of the input, as (chain, draw, time, series).

        Examples
        --------
        >>> fit.imputed().isel(time=-1).median(["chain", "draw"])
        """
        data, kept = self._data, self._spaced(draws)
        if data.lost:
            raise InputError("A model of returns cannot impute prices. Use transform='log'.")
        rows = np.flatnonzero(
            np.isnan(data.y).any(axis=1) & self.model._assembly.has_regressors(data)
        )
        drawn = self.model._completed(data, self._draws(kept), rows, self._rng(seed, "imputed"))
        values = data.transform.restore(drawn.swapaxes(0, 1)[None], data.values[:1])[0].swapaxes(
            0, 1
        )
        values = np.where(np.isnan(data.values[rows]), values, data.values[rows])
        coords = {"chain": np.arange(self._shape[0]), "draw": kept}
        labels = coords | {"time": data.times[rows].rename("time"), "series": list(data.names)}
        return xr.DataArray(
            values.reshape(*map(len, labels.values())), labels, list(labels), name="y"
        )

    def spectrum(self, periods: PeriodsLike = None, *, draws: int | None = 100) -> Spectrum:
        """Give the spectrum of the noises, after the components. Regressors are left out.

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
        joint, values = self.model._joint(self._data), vectors(self._draws(self._spaced(draws)))
        one = np.append(self.model._assembly.steady_F, [1.0] * (not joint.factors))
        F, systems = (
            np.kron(one, np.eye(len(joint.units))),
            (joint_system(x, joint) for x in values),
        )
        return spectrum_of(
            self._data, F, joint.structure, values, systems, periods, [], joint.units
        )

    def correlations(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the correlation of each kind of noise between each pair of series.

        Parameters
        ----------
        prob
            The probability of the interval.

        Returns
        -------
        pandas.DataFrame
            By noise and pair, the ``median``, the ``mean`` and the interval.

        Examples
        --------
        >>> fit.correlations().loc["level"]
        """
        if self.model.factors:
            raise InputError("With factors, the loadings in summary() say how the series relate.")
        names, tables = np.array(self._data.names), {}
        i, j = np.triu_indices(len(names), 1)
        pairs = pd.MultiIndex.from_arrays([names[i], names[j]], names=["series", "other"])
        for name, cov in self._draws().items():
            if name.startswith("cov_") and cov.diagonal(axis1=1, axis2=2).all():
                found = cov[:, i, j] / np.sqrt(cov[:, i, i] * cov[:, j, j])
                tables[name.removeprefix("cov_")] = bands(found, pairs, prob)
        return pd.concat(tables, names=["noise"])
