"""The structural answers of a fit: impulse responses, and the two decompositions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._limits import check_horizon
from bayests._typing import Bools, Draws, Floats, Ints
from bayests.errors import InputError, check_count, check_flag, warn
from bayests.models.var.answers import ByShock
from bayests.models.var.kernels.forecast import complete
from bayests.models.var.shocks import TRIES, Shocks, identify, propagate
from bayests.results.fit import Fit

type Signs = Mapping[str, Mapping[str, int | str]]

_CELLS = 25_000_000  # numbers in an answer, unless more draws are asked for


class StructuralFit(Fit):
    """A fit whose model gives the matrices of a VAR, as a `VectorModel` does.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> fit = bt.BVAR(2, transform="log").fit(macro, seed=1)
    """

    def impulse_responses(
        self,
        horizon: int = 20,
        *,
        order: Sequence[str] | None = None,
        generalised: bool = False,
        signs: Signs | None = None,
        sign_steps: int = 1,
        cumulative: bool = False,
        draws: int | None = None,
        seed: int | None = None,
    ) -> ByShock:
        """Give each transformed series' response to a shock of one sd, at steps 0 to ``horizon``.

        Parameters
        ----------
        horizon
            The last step.
        order
            The Cholesky order: on impact, no series responds to the shocks of later ones. By
            default, that of the columns.
        generalised
            Use the responses of Pesaran and Shin, which need no order.
        signs
            Identify shocks by the signs of the responses to them, as in ``{"demand": {"gdp": 1,
            "cpi": 1}}``. Each draw gets one rotation, uniform among those that fit.
        sign_steps
            For how many steps the signs hold, counting the impact.
        cumulative
            Add the responses up, which turns those of growth rates into those of levels.
        draws, seed
            See `VARFit`. The seed is that of the rotations.

        Returns
        -------
        ByShock
            The draws by series and shock, with a summary and a plot.

        Examples
        --------
        >>> fit.impulse_responses(12, order=["cpi", "realgdp"]).summary()
        """
        steps = check_count("horizon", horizon, minimum=0) + 1
        self._check_steps(steps, draws)
        how = {"order": order, "generalised": generalised, "signs": signs, "sign_steps": sign_steps}
        values, shocks, lines = self._identified(steps, draws, seed, how)
        return responses(self, self.model._matrices(values)[0], shocks, steps, cumulative, lines)

    def variance_decomposition(
        self,
        horizon: int = 20,
        *,
        order: Sequence[str] | None = None,
        generalised: bool = False,
        signs: Signs | None = None,
        sign_steps: int = 1,
        draws: int | None = None,
        seed: int | None = None,
    ) -> ByShock:
        """Give each shock's share of the forecast error variance, 1 to ``horizon`` steps ahead.

        The arguments are those of `impulse_responses`. The shares add up to 1: generalised ones
        are scaled to, and ``other`` holds the shocks that ``signs`` does not name.

        Parameters
        ----------
        horizon
            The number of steps ahead.
        order, generalised, signs, sign_steps, draws, seed
            As for `impulse_responses`.

        Returns
        -------
        ByShock
            The draws by series and shock, with a summary and a plot.

        Examples
        --------
        >>> fit.variance_decomposition(8).summary()
        """
        steps = check_count("horizon", horizon)
        self._check_steps(steps, draws)
        how = {"order": order, "generalised": generalised, "signs": signs, "sign_steps": sign_steps}
        values, shocks, lines = self._identified(steps, draws, seed, how)
        A, _, cov = self.model._matrices(values)
        impact, names = _with_the_rest(shocks, cov)
        squares = propagate(A, impact[:, None], steps) ** 2
        shares = _rest_joined(squares, len(names)).cumsum(axis=1)
        shares /= shares.sum(axis=3, keepdims=True)
        axis = pd.RangeIndex(1, steps + 1, name="step")
        return _by_shock(self, shares, axis, names, "Shares of forecast error variance", lines)

    def historical_decomposition(
        self,
        *,
        order: Sequence[str] | None = None,
        signs: Signs | None = None,
        sign_steps: int = 1,
        draws: int | None = None,
        seed: int | None = None,
    ) -> ByShock:
        """Split each transformed series into what each shock has added, and a ``baseline``.

        The baseline is the path from the first rows with no shocks. In every draw the parts add up
        to the data. The arguments are those of `impulse_responses`.

        Parameters
        ----------
        order, signs, sign_steps, draws, seed
            As for `impulse_responses`.

        Returns
        -------
        ByShock
            The draws by series and shock, with a summary and a plot.

        Examples
        --------
        >>> fit.historical_decomposition(draws=100).plot()
        """
        how = {"order": order, "generalised": False, "signs": signs, "sign_steps": sign_steps}
        values, shocks, lines = self._identified(len(self._data.y), draws, seed, how)
        systems = self.model._systems(self._data, values)
        impact, names = _with_the_rest(shocks, systems.cov)
        A, p, rows = systems.A, self.model._order, len(systems.Y)
        Y = complete(systems, 0, self._rng(seed, "history"))
        shift = systems.W[:, p:] @ systems.C.mT
        errors = Y[:, p:] - shift
        for lag in range(1, p + 1):
            errors -= Y[:, p - lag : rows - lag] @ A[:, lag - 1].mT
        sizes = np.linalg.solve(impact, errors.mT).mT
        parts = propagate(
            A, _rest_joined(impact[:, None] * sizes[:, :, None], len(names)), rows - p
        )
        baseline = propagate(A, shift[..., None], rows - p, before=Y[:, :p, :, None])
        axis = self._data.times[p - rows :].rename("time")
        whole = np.concatenate([parts, baseline], axis=3)
        return _by_shock(self, whole, axis, [*names, "baseline"], "Historical decomposition", lines)

    def _check_steps(self, steps: int, draws: int | None) -> None:
        n = self._shape[0] * len(self._spaced(draws))
        check_horizon(steps, n, len(self._data.names) ** 2)

    def _identified(
        self, length: int, draws: int | None, seed: int | None, how: dict[str, Any]
    ) -> tuple[Draws, Shocks, list[str]]:
        """Choose the draws for an answer of some length, and identify their shocks."""
        chains, names = self._shape[0], self._data.names
        affordable = math.ceil(_CELLS / (chains * length * len(names) ** 2))
        values = self._draws(self._spaced(affordable if draws is None else draws))
        A, _, cov = self.model._matrices(values)
        kept, shocks, lines = identified(self, A, cov, seed, how)
        return {name: x[kept] for name, x in values.items()}, shocks, lines


def identified(
    fit: Fit, A: Floats, cov: Floats, seed: int | None, how: dict[str, Any]
) -> tuple[Ints | slice, Shocks, list[str]]:
    """Identify the shocks of some draws. Gives those in which that could be done, and a caption."""
    shocks, chains = (
        identify(A, cov, fit._data.names, fit._rng(seed, "signs"), **how),
        fit._shape[0],
    )
    found = np.isfinite(shocks.impact[:, 0, 0]).reshape(chains, -1)
    lines = [f"Identification: {shocks.method}."]
    if found.all():
        return slice(None), shocks, lines
    failed = f"In {1 - found.mean():.1%} of the draws, none of {TRIES} rotations had the signs"
    kept = (common(found) + found.shape[1] * np.arange(chains)[:, None]).ravel()
    if not kept.size:
        raise InputError(f"{failed}. The signs conflict with each other or with the data.")
    lines.append(f"{failed}. Those draws are left out.")
    if found.mean() < 0.9:
        warn(lines[-1])
    return kept, shocks._replace(impact=shocks.impact[kept]), lines


def responses(
    fit: Fit, A: Floats, shocks: Shocks, steps: int, cumulative: bool, lines: list[str]
) -> ByShock:
    """Give the impulse responses of some draws."""
    found, title = propagate(A, shocks.impact[:, None], steps), "Impulse responses"
    if check_flag("cumulative", cumulative):
        found, title = found.cumsum(axis=1), "Cumulative impulse responses"
    return _by_shock(fit, found, pd.RangeIndex(steps, name="step"), shocks.names, title, lines)


def _by_shock(
    fit: Fit, values: Floats, axis: pd.Index, shocks: list[str], title: str, lines: list[str]
) -> ByShock:
    values = values.reshape(fit._shape[0], -1, *values.shape[1:])
    coords = {
        "chain": np.arange(values.shape[0]),
        "draw": np.arange(values.shape[1]),
        str(axis.name): axis,
        "series": list(fit._data.names),
        "shock": shocks,
    }
    return ByShock(xr.DataArray(values, coords, list(coords)), (title, *lines))


def common(wanted: Bools) -> Ints:
    """Give the positions (chain, draw) of as many wanted draws as every chain has."""
    return np.argsort(~wanted, axis=1, kind="stable")[:, : wanted.sum(axis=1).min()]


def _with_the_rest(shocks: Shocks, cov: Floats) -> tuple[Floats, list[str]]:
    """Complete the impact matrix with shocks that are uncorrelated with the named ones."""
    named = len(shocks.names)
    if named == cov.shape[1]:
        return shocks.impact, shocks.names
    root = np.linalg.cholesky(cov)
    rest = np.linalg.qr(np.linalg.solve(root, shocks.impact), mode="complete")[0][..., named:]
    return np.concatenate([shocks.impact, root @ rest], axis=2), [*shocks.names, "other"]


def _rest_joined(parts: Floats, size: int) -> Floats:
    """Shorten the last axis to ``size``, by adding its tail up."""
    return parts if size == parts.shape[-1] else np.add.reduceat(parts, np.arange(size), axis=-1)
