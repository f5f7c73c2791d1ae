"""The answers that any model of components gives."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._limits import HORIZON, check_horizon, check_size
from bayests._typing import Floats
from bayests.errors import InputError
from bayests.models.dlm.components import AR, Cycle, Fourier, Transfer
from bayests.models.dlm.components.assembly import Assembly
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.results.fit import Fit
from bayests.results.summaries import fan, interval, quantiles

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ComponentFit(Fit):
    """A fitted model of components. ``seed`` and ``draws`` are as for `Fit.states`.

    Examples
    --------
    >>> belts = bt.datasets.load("seatbelts")
    >>> parts = bt.Level() + bt.Fourier(12, 2, dynamic=False) + bt.Regression("law", dynamic=False)
    >>> fit = bt.DLM(parts, transform="log").fit(belts["drivers_ksi"], X=belts, seed=1)
    """

    def components(self, *, seed: int | None = None, draws: int | None = None) -> xr.Dataset:
        """Draw each component's contribution to the series, as (chain, draw, time).

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.
        draws
            The most draws of each chain to use, evenly spaced.

        Returns
        -------
        xarray.Dataset
            A variable for each component.

        Examples
        --------
        >>> fit.components(draws=100)["level"]
        """
        F = self._structure.F[:, 0]
        paths = self._paths(lambda theta: self._by_component(F * theta).T, seed, draws)
        for path, part in zip(paths, self._assembly.shown.values(), strict=True):
            path[:, ~self._assembly.has_regressors(self._data, part.states)] = np.nan
        return self._labelled(
            dict(zip(self._assembly.shown, paths, strict=True)), draws, self._times
        )

    def coefficients(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the regression coefficients and transfer gains, at the last time.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient.

        Examples
        --------
        >>> fit.coefficients()
        """
        rows = self._coefficient_rows
        H = np.array(list(rows.values()))
        return _summary(dict(zip(rows, self._paths(lambda x: H @ x[-1]), strict=True)), prob)

    def cycles(self, prob: float = 0.9) -> pd.DataFrame:
        """Summarise the wavelength and decay of each `Cycle`, and of each `AR` of two or more lags.

        An AR's are those of its largest complex root, over the ``share`` of draws that have one.

        Parameters
        ----------
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> lynx = bt.datasets.load("lynx")
        >>> bt.DLM(bt.Level(dynamic=False) + bt.AR(2), transform="log").fit(lynx, seed=1).cycles()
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
        total = self._shape[0] * self._shape[1]
        return _summary(found, prob).assign(share=[len(x) / total for x in found.values()])

    def amplitudes(self, *, seed: int | None = None, draws: int | None = None) -> xr.Dataset:
        """Draw each `Fourier` harmonic's amplitude, named ``NAME_j``, as (chain, draw, time).

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.
        draws
            The most draws of each chain to use, evenly spaced.

        Returns
        -------
        xarray.Dataset
            A variable for each harmonic.

        Examples
        --------
        >>> fit.amplitudes(draws=100).mean(["chain", "draw"])
        """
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

        Parameters
        ----------
        lags
            The longest lag.
        cumulative
            Whether the unit lasts.
        prob
            The probability of the central interval.

        Returns
        -------
        pandas.DataFrame
            Posterior summaries, with the ends of the central interval.

        Examples
        --------
        >>> slow = bt.DLM(bt.Level() + bt.Transfer("law"), transform="log")
        >>> slow.fit(belts["drivers_ksi"], X=belts, seed=1).transfer_response(6)
        """
        steps, parts = (
            np.arange(check_size("lags", lags, HORIZON, minimum=0) + 1),
            self._parts_of(Transfer),
        )
        check_horizon(lags, math.prod(self._shape))
        gains = self._paths(lambda theta: theta[-1, [p.states.stop - 1 for p in parts.values()]])
        tables = {}
        for name, gain in zip(parts, gains, strict=True):
            response = gain * self._draws()[f"{name}_decay"] ** steps[:, None]
            response = response.cumsum(axis=0) if cumulative else response
            tables[name] = _summary(dict(enumerate(response)), prob)
        return pd.concat(tables, names=["component", "lag"])

    def plot_components(self, *, seed: int | None = None) -> "Figure":
        """Draw the series with its fitted signal, each component with its bands, and the rest.

        Parameters
        ----------
        seed
            The seed. By default it is the fit's own.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_components()
        """
        from bayests.models.dlm import plots

        drawn = self.components(seed=seed, draws=self._affordable)
        paths = {str(k): v.to_numpy().reshape(-1, len(self._times)) for k, v in drawn.items()}
        fans = {name: self._fan(x) for name, x in paths.items()}
        return plots.components(self._as_signal, self._fan(sum(paths.values())), fans)

    @property
    def _as_signal(self) -> pd.Series:
        """The data, where the components add up."""
        transform = self.model.transform
        scale = "" if transform is None else transform if isinstance(transform, str) else "Box-Cox"
        return pd.Series(self._data.y, self._times, name=f"{scale} {self._data.name}".strip())

    def _fan(self, paths: Any) -> pd.DataFrame:
        return fan(paths, self._times)

    @property
    def _assembly(self) -> Assembly:
        return self.model._assembly

    @property
    def _structure(self) -> Structure:
        return self.model._structure(self._data)

    @property
    def _times(self) -> pd.Index:
        return self._data.times.rename("time")

    @property
    def _coefficient_rows(self) -> dict[str, Floats]:
        dated = (i for own, _ in self._assembly.dated for i in range(own.start, own.stop))
        columns = [*self._assembly.columns, *dated]
        rows = {k: row for k, row in self._assembly.reported.items() if row[columns].any()}
        if not rows:
            raise InputError("This model has no regressors.")
        return rows

    def _parts_of(self, kind: type) -> dict[str, Any]:
        parts = {k: p for k, p in self._assembly.parts.items() if isinstance(p.component, kind)}
        if not parts:
            raise InputError(f"This model has no {kind.__name__} component.")
        return parts

    def _by_component(self, terms: Floats) -> Floats:
        starts = [part.states.start for part in self._assembly.shown.values()]
        return np.add.reduceat(terms, starts, axis=-1)

    def _paths(
        self, keep: Callable[[Floats], Floats], seed: int | None = None, draws: int | None = None
    ) -> Floats:
        kept, rng = self._draws(self._spaced(draws)), self._rng(seed, "states")
        return self.model._state_draws(self._data, kept, rng, keep)

    def _labelled(
        self, paths: Mapping[str, Floats], draws: int | None, times: pd.Index
    ) -> xr.Dataset:
        kept = self._spaced(draws)
        coords = {"chain": np.arange(self._shape[0]), "draw": kept, "time": times}
        shape = (self._shape[0], len(kept), len(times))
        return xr.Dataset({k: (list(coords), v.reshape(shape)) for k, v in paths.items()}, coords)


def _summary(draws: Mapping[Any, Floats], prob: float) -> pd.DataFrame:
    levels, columns = [0.5, *interval(prob)], ["mean", "sd", "median", "lower", "upper"]
    rows = [
        [x.mean(), x.std(), *quantiles(x, levels)] if len(x) else [np.nan] * 5
        for x in draws.values()
    ]
    return pd.DataFrame(rows, list(draws), columns)
