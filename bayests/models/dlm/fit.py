"""The answers that are particular to a DLM."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayests._inputs import TableLike, TimesLike
from bayests._typing import Floats
from bayests.errors import InputError
from bayests.kernels.smoother import smoothed_moments
from bayests.models.dlm.components.fit import ComponentFit
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.kernels.forecast import filtered_moments
from bayests.models.dlm.states import last_moments, mixed_moments
from bayests.priors import Prior
from bayests.results.summaries import every_combination


class DLMFit(ComponentFit):
    """A fitted `DLM`. States and components are those of the transformed series, where they add.

    ``seed`` and ``draws`` are as for `Fit.states`. With the same ones, `states`, `components`,
    `amplitudes` and `imputed` describe the same paths.
    """

    def filtered(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given the values until then.

        The parameters keep their posterior from all the data. While a state is still diffuse, its
        mean is NaN and its sd infinite.
        """
        return self._moments(filtered_moments)

    def smoothed(self) -> pd.DataFrame:
        """Give each state's ``mean`` and ``sd`` at each time, given all the data."""
        return self._moments(lambda system, y, H: smoothed_moments(system, y, H[None]))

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

        They add up to joint paths of the transformed series. The arguments are those of
        `Fit.forecast`.
        """
        future = self._future(horizon, index, calendar)
        data, steps = self._ahead(future, X, seed), len(future.steps)
        origin, rng = np.array([len(data.y)]), self._rng(seed, "forecast")
        out = self.model._forecast_arrays(data, self._draws(), origin, steps, rng, terms=True)
        parts = np.moveaxis(self._by_component(out.terms[:, 0]), -1, 0)
        paths = dict(zip(self._assembly.parts, parts, strict=True))
        noise = "noise_" if "noise" in paths else "noise"
        paths[noise] = out.paths[:, 0] - parts.sum(axis=0)
        asked = {name: future.take(path, 1) for name, path in paths.items()}
        return self._labelled(asked, None, future.times.rename("time"))

    def imputed(self, *, seed: int | None = None, draws: int | None = None) -> xr.DataArray:
        """Draw the missing values, in the units of the input, as (chain, draw, time).

        Times whose regressors are not known are left out.
        """
        if self._data.transform.differenced:
            raise InputError("A model of returns cannot impute prices. Use transform='log'.")
        missing = np.flatnonzero(np.isnan(self._data.y))
        missing = missing[self._assembly.has_regressors(self._data)[missing]]
        F = self._structure.F[:, 0]
        signal = self._paths(lambda theta: (F * theta).sum(axis=1)[None, missing], seed, draws)[0]
        sd = self._draws(self._spaced(draws))["sigma_obs"][:, None]
        values = signal + sd * self._rng(seed, "imputed").standard_normal(signal.shape)
        restored = self._data.transform.restore(values[None], np.ones(1))[0]
        return self._labelled({"y": restored}, draws, self._times[missing])["y"]

    def significance(self) -> pd.DataFrame:
        """Test whether each component's q states are zero at the last time.

        With m and C their posterior mean and scale, the ``statistic`` is m' C^-1 m. It is referred
        to chi-square(q) if ``sigma_obs`` is fixed, and otherwise, over q, to F(q, n), where n
        counts the values beyond those that the diffuse states use up. The ``probability`` is that
        of the highest-density region which just excludes zero: near 1, the component matters.
        """
        structure, rows = self._structure, {}
        n = int(np.isfinite(structure.y).sum()) - structure.diffuse.size
        mean, covariance = last_moments(structure, self._sample_of_draws)
        student = isinstance(self.priors["sigma_obs"], Prior) and n > 2
        for name, part in self._assembly.parts.items():
            own = slice(part.states.start + part.block.imposed, part.states.stop)
            m, C = mean[own], covariance[own, own]
            sd = np.sqrt(np.where(np.diag(C) > 0, np.diag(C), 1))
            precision, q = np.linalg.pinv(C / sd / sd[:, None], 1e-10), len(m)
            statistic = (m / sd) @ precision @ (m / sd) * (n / (n - 2) if student else 1)
            below = special.fdtr(q, n, statistic / q) if student else special.chdtr(q, statistic)
            rows[name] = {"states": q, "statistic": statistic, "probability": below}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    @property
    def _sample_of_draws(self) -> Floats:
        return vectors(self._draws(self._spaced(self._affordable)))

    def _moments(self, moments: Any) -> pd.DataFrame:
        rows = self._assembly.reported
        H = np.array(list(rows.values()))
        mean, variance = mixed_moments(self._structure, self._sample_of_draws, H, moments)
        table = np.stack([mean, np.sqrt(np.maximum(variance, 0))], axis=-1).reshape(len(mean), -1)
        return pd.DataFrame(
            table, self._times, every_combination({"state": rows, "moment": ["mean", "sd"]})
        )
