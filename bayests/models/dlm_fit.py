"""The answers that are particular to a DLM."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayests._typing import Floats
from bayests.errors import InputError, check_count
from bayests.kernels.dlm import Structure
from bayests.kernels.dlm_draws import filtered_moments
from bayests.kernels.smoother import smoothed_moments
from bayests.models.components import AR, Cycle, Fourier, Transfer
from bayests.models.components.assembly import Assembly
from bayests.models.dlm_states import last_moments, mixed_moments, state_draws, vectors
from bayests.priors import Prior
from bayests.results.fit import Fit
from bayests.results.summaries import interval, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class DLMFit(Fit):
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
        return self._moments(smoothed_moments)

    def components(self, *, seed: int | None = None, draws: int | None = None) -> xr.Dataset:
        """Draw each component's contribution to the series, as (chain, draw, time)."""
        F = self._structure.F[:, 0]
        paths = self._paths(lambda theta: self._by_component(F * theta).T, seed, draws)
        for path, part in zip(paths, self._assembly.parts.values(), strict=True):
            path[:, ~self._assembly.has_regressors(self._data, part.states)] = np.nan
        return self._labelled(
            dict(zip(self._assembly.parts, paths, strict=True)), draws, self._times
        )

    def forecast_components(
        self, horizon: int, *, X: Any = None, seed: int | None = None, index: Any = None
    ) -> xr.Dataset:
        """Simulate each component's contribution ahead, and the observations' ``noise``.

        They add up to joint paths of the transformed series. The arguments are those of
        `Fit.forecast`.
        """
        data, times = self._ahead(check_count("horizon", horizon), X, seed, index)
        origin, rng = np.array([len(data.y)]), self._rng(seed, "forecast")
        out = self.model._outlook(data, self._draws(), origin, horizon, rng, terms=True)
        parts = np.moveaxis(self._by_component(out.terms[:, 0]), -1, 0)
        paths = dict(zip(self._assembly.parts, parts, strict=True))
        noise = "noise_" if "noise" in paths else "noise"
        paths[noise] = out.paths[:, 0] - parts.sum(axis=0)
        return self._labelled(paths, None, times.rename("time"))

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

    def coefficients(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the regression coefficients and transfer gains, at the last time."""
        rows = self._assembly.reported
        names = [k for k, row in rows.items() if row[list(self._assembly.columns)].any()]
        if not names:
            raise InputError("This model has no regressors.")
        H = np.array([rows[name] for name in names])
        return _summary(dict(zip(names, self._paths(lambda x: H @ x[-1]), strict=True)), prob)

    def cycles(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the wavelength and decay of each `Cycle`, and of each `AR` of two or more lags.

        An AR's are those of its largest complex root, over the ``share`` of draws that have one.
        """
        draws = self._draws()
        found: dict[str, Floats] = {}
        for name, part in self._assembly.parts.items():
            words = [f"{name}_wavelength", f"{name}_decay"]
            if isinstance(part.component, Cycle):
                found |= {word: draws[word] for word in words}
            elif isinstance(part.component, AR) and part.component.p > 1:
                companion = np.tile(part.block.G, (len(draws[name]), 1, 1))
                companion[:, 0] = draws[name]
                roots = np.linalg.eigvals(companion)
                best = np.where(roots.imag > 0, np.abs(roots), -1).argmax(axis=1)
                root = roots[np.arange(len(roots)), best]
                root = root[root.imag > 0]
                found |= dict(zip(words, [2 * np.pi / np.angle(root), np.abs(root)], strict=True))
        if not found:
            raise InputError("This model has no Cycle, and no AR of two or more lags.")
        total = len(draws["sigma_obs"])
        return _summary(found, prob).assign(share=[len(x) / total for x in found.values()])

    def amplitudes(self, *, seed: int | None = None, draws: int | None = None) -> xr.Dataset:
        """Draw each `Fourier` harmonic's amplitude, named ``NAME_j``, as (chain, draw, time)."""
        waves = {
            f"{name}_{j}": np.arange(self._assembly.size)[part.states][wave]
            for name, part in self._parts_of(Fourier).items()
            for j, wave in part.component._waves.items()
        }

        def sizes(theta: Floats) -> Floats:
            return np.array([np.linalg.norm(theta[:, pair], axis=1) for pair in waves.values()])

        paths = self._paths(sizes, seed, draws)
        return self._labelled(dict(zip(waves, paths, strict=True)), draws, self._times)

    def transfer_response(
        self, lags: int = 20, *, cumulative: bool = False, prob: float = 0.9
    ) -> pd.DataFrame:
        """Summarise each `Transfer`'s response, by lag, to one unit of its regressor.

        The unit lasts one step, or for good if ``cumulative``. The gain is that of the last time.
        """
        steps, parts = np.arange(check_count("lags", lags, minimum=0) + 1), self._parts_of(Transfer)
        gains = self._paths(lambda theta: theta[-1, [p.states.stop - 1 for p in parts.values()]])
        tables = {}
        for name, gain in zip(parts, gains, strict=True):
            response = gain * self._draws()[f"{name}_decay"] ** steps[:, None]
            response = response.cumsum(axis=0) if cumulative else response
            tables[name] = _summary(dict(enumerate(response)), prob)
        return pd.concat(tables, names=["component", "lag"])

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

    def plot_components(self, *, seed: int | None = None) -> "Figure":
        """Draw the series with its fitted signal, each component with its bands, and the rest."""
        from bayests.plots import decomposition
        from bayests.plots.series import FAN_LEVELS

        drawn = self.components(seed=seed, draws=self._affordable)
        paths = {str(k): v.to_numpy().reshape(-1, len(self._times)) for k, v in drawn.items()}
        signal, y = sum(paths.values()), pd.Series(self._data.y, self._times)

        def fan(x: Any) -> pd.DataFrame:
            return pd.DataFrame(quantiles(x, FAN_LEVELS), self._times, FAN_LEVELS)

        transform = self.model.transform
        scale = "" if transform is None else transform if isinstance(transform, str) else "Box-Cox"
        fans = {name: fan(x) for name, x in paths.items()}
        return decomposition.components(
            y.rename(f"{scale} {self._data.name}".strip()), fan(signal), fans
        )

    @property
    def _assembly(self) -> Assembly:
        return self.model._assembly

    @property
    def _structure(self) -> Structure:
        return self.model._structure(self._data)

    @property
    def _times(self) -> pd.Index:
        return self._data.times.rename("time")

    def _parts_of(self, kind: type) -> dict[str, Any]:
        parts = {k: p for k, p in self._assembly.parts.items() if isinstance(p.component, kind)}
        if not parts:
            raise InputError(f"This model has no {kind.__name__} component.")
        return parts

    def _by_component(self, terms: Floats) -> Floats:
        starts = [part.states.start for part in self._assembly.parts.values()]
        return np.add.reduceat(terms, starts, axis=-1)

    def _paths(
        self, keep: Callable[[Floats], Floats], seed: int | None = None, draws: int | None = None
    ) -> Floats:
        values = vectors(self._draws(self._spaced(draws)))
        return state_draws(self._structure, values, self._rng(seed, "states"), keep)

    def _labelled(
        self, paths: Mapping[str, Floats], draws: int | None, times: pd.Index
    ) -> xr.Dataset:
        kept = self._spaced(draws)
        coords = {"chain": np.arange(self._shape[0]), "draw": kept, "time": times}
        shape = (self._shape[0], len(kept), len(times))
        return xr.Dataset({k: (list(coords), v.reshape(shape)) for k, v in paths.items()}, coords)

    @property
    def _sample_of_draws(self) -> Floats:
        return vectors(self._draws(self._spaced(self._affordable)))

    def _moments(self, moments: Any) -> pd.DataFrame:
        rows = self._assembly.reported
        H = np.array(list(rows.values()))
        mean, variance = mixed_moments(self._structure, self._sample_of_draws, H, moments)
        table = np.stack([mean, np.sqrt(np.maximum(variance, 0))], axis=-1).reshape(len(mean), -1)
        return pd.DataFrame(table, self._times, pd.MultiIndex.from_product([rows, ["mean", "sd"]]))


def _summary(draws: Mapping[Any, Floats], prob: float) -> pd.DataFrame:
    levels, columns = [0.5, *interval(prob)], ["mean", "sd", "median", "lower", "upper"]
    rows = [
        [x.mean(), x.std(), *quantiles(x, levels)] if len(x) else [np.nan] * 5
        for x in draws.values()
    ]
    return pd.DataFrame(rows, list(draws), columns)
