"""The answers that are particular to a DLM."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._typing import Floats, Rng
from bayests.data.observations import Observations
from bayests.errors import InputError
from bayests.kernels.smoother import smoothed_moments
from bayests.models.dlm.components.linear_fit import LinearFit
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.intervened import IntervenedFit
from bayests.models.dlm.kernels.forecast import filtered_moments
from bayests.models.dlm.kernels.likelihood import system_of
from bayests.models.dlm.spectra import spectrum_of
from bayests.models.dlm.states import SystemAt, last_moments, mixed_moments
from bayests.models.errors.fit import USUAL_SIZE, ErrorsFit
from bayests.priors import Prior
from bayests.results.spectrum import (
    PeriodsLike,
    Spectrum,
)
from bayests.results.summaries import every_combination


class DLMFit(IntervenedFit, LinearFit, ErrorsFit):
    """A fitted `DLM`. States and components are those of the transformed series, where they add.

    ``seed`` and ``draws`` are as for `Fit.states`. With the same ones, `states`, `components`,
    `amplitudes` and `imputed` describe the same paths.

    Examples
    --------
    >>> nile = bt.datasets.load("nile")["flow"]
    >>> fit = bt.DLM(bt.Level()).fit(nile.mask(nile.index == "1900"), seed=1)
    """

    def filtered(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given the values until then.

        The parameters, and any hidden scales, keep their posterior from all the data. While a state
        is still diffuse, its mean is NaN and its sd infinite.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> fit.filtered()["level"]
        """
        return self._moments(filtered_moments)

    def smoothed(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given all the data.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> fit.smoothed()["level"]
        """
        return self._moments(lambda system, y, H: smoothed_moments(system, y, H[None]))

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
            With tables and plots of the power.

        Examples
        --------
        >>> fit.spectrum().plot()
        """
        if self._assembly.known or self.model.weights:
            raise InputError(
                "With weights, or a given V, W or G by time, there is no one spectrum."
            )
        values, structure = vectors(self._draws(self._spaced(draws))), self._structure
        systems, F = (system_of(x, structure) for x in values), self._assembly.steady_F[None]
        notes = [USUAL_SIZE] * bool(self.model._moving)
        return spectrum_of(self._data, F, structure, values, systems, periods, notes)

    def imputed(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """Draw the missing values, in the units of the input, as (chain, draw, time).

        Times whose regressors are not known are left out.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.
        draws
            The most draws of each chain to use, evenly spaced.

        Returns
        -------
        xarray.DataArray
            The draws at each missing time.

        Examples
        --------
        >>> fit.imputed().median(["chain", "draw"])
        """
        if self._data.transform.differenced:
            raise InputError("A model of returns cannot impute prices. Use transform='log'.")
        missing = np.flatnonzero(np.isnan(self._data.y))
        missing = missing[self._assembly.has_regressors(self._data)[missing]]
        F = self._structure.F[:, 0]
        signal = self._paths(lambda theta: (F * theta).sum(axis=1)[None, missing], seed, draws)[0]
        systems = map(self.model._system_at(self._data), vectors(self._draws(self._spaced(draws))))
        sd = np.sqrt([system.V[:, 0].take(missing, mode="clip") for system in systems])
        values = signal + sd * self._rng(seed, "imputed").standard_normal(signal.shape)
        restored = self._data.transform.restore(values[None], np.ones(1))[0]
        return self._labelled({"y": restored}, draws, self._times[missing])["y"]

    def _last_states(self) -> tuple[Floats, Floats, float]:
        """The degrees of freedom count the values beyond those that the diffuse states use up."""
        structure, (mean, covariance) = self._structure, last_moments(*self._systems)
        n = int(np.isfinite(structure.y).sum()) - structure.diffuse.size
        if isinstance(self.priors["sigma_obs"], Prior) and n > 2:
            return mean, covariance * (n - 2) / n, n
        return mean, covariance, np.inf

    def _terms_ahead(self, data: Observations, steps: int, rng: Rng) -> tuple[Floats, Floats]:
        origin = np.array([len(data.y)])
        out = self.model._forecast_arrays(data, self._draws(), origin, steps, rng, terms=True)
        return out.terms[:, 0], out.paths[:, 0] - out.terms[:, 0].sum(axis=2)

    @property
    def _systems(self) -> tuple[SystemAt, Floats, Floats]:
        """What gives the system at a draw, the series, and a sample of the draws."""
        values = vectors(self._draws(self._spaced(self._affordable)))
        return self.model._system_at(self._data), self._structure.y, values

    def _moments(self, moments: Any) -> pd.DataFrame:
        rows = self._assembly.reported
        H = np.array(list(rows.values()))
        mean, variance = mixed_moments(*self._systems, H, moments)
        table = np.stack([mean, np.sqrt(np.maximum(variance, 0))], axis=-1).reshape(len(mean), -1)
        return pd.DataFrame(
            table, self._times, every_combination({"state": rows, "moment": ["mean", "sd"]})
        )
