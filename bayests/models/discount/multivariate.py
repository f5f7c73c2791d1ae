"""Several series with common components, and the dynamic BVAR (West and Harrison, chapter 16).

    y_t' = F_t' Theta_t + N(0, Sigma),   Theta_t = G Theta_{t-1} + matrix normal(0, W_t, Sigma)

Each series has its own column of states, but all share F, G and the discounts. Sigma has the
conjugate inverse Wishart law, so that forecasts are multivariate Student.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayests._display import label, listing, span
from bayests._inputs import TableLike, TimeLike
from bayests._limits import check_horizon, check_numbers, check_paths, check_states
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import Default, Range
from bayests.core.traits import Traits
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_count
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.interventions import as_time
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.dlm.schedule import row_of
from bayests.models.sequential.components import DISCOUNT, DiscountedComponents, check_discount
from bayests.models.sequential.diffuse_start import reference_start
from bayests.models.sequential.fit import SequentialFit
from bayests.models.sequential.history import histories
from bayests.models.sequential.kernels.state import NORMAL, Setup
from bayests.models.sequential.model import SequentialModel
from bayests.models.sequential.setup import InitialState, plain_setup
from bayests.models.var import BVAR, structural
from bayests.models.var.answers import ByShock
from bayests.models.var.shocks import largest_roots
from bayests.models.var.spectra import spectral_matrices
from bayests.priors import InverseWishart, Litterman, Prior
from bayests.results.spectrum import (
    PeriodsLike,
    Spectrum,
    frequencies_of,
    stable_only,
)


class SeveralFit(SequentialFit):
    """A fitted `CommonComponentsDLM` or `DynamicBVAR`. Its tables have a part for each series.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> fit = bt.DynamicBVAR(2, discount=0.99, transform="log").fit(macro)
    """

    def covariance(self) -> xr.DataArray:
        """Give the estimate S of Sigma at each time, given the values until then.

        Returns
        -------
        xarray.DataArray
            A matrix for each time.

        Examples
        --------
        >>> fit.covariance().isel(time=-1)
        """
        history, names = self._history, list(self._data.names)
        S = history.S.copy()
        S[: max(history.setup.n_diffuse - 1, 0)] = np.nan
        coords = {"time": self._times, "series": names, "other": names}
        return xr.DataArray(S, coords, list(coords), name="covariance")

    def correlations(self) -> pd.DataFrame:
        """Give the correlation of each pair's shocks in `covariance`, by time.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each pair.

        Examples
        --------
        >>> fit.correlations().tail()
        """
        S, names = self.covariance().to_numpy(), np.array(self._data.names)
        i, j = np.triu_indices(len(names), 1)
        pairs = pd.MultiIndex.from_arrays([names[i], names[j]])
        return pd.DataFrame(S[:, i, j] / np.sqrt(S[:, i, i] * S[:, j, j]), self._times, pairs)

    def impulse_responses(
        self,
        horizon: int = 20,
        *,
        at: TimeLike | None = None,
        order: Sequence[str] | None = None,
        generalised: bool = False,
        signs: structural.Signs | None = None,
        sign_steps: int = 1,
        cumulative: bool = False,
        draws: int | None = 250,
        seed: int | None = None,
    ) -> ByShock:
        """Give a `DynamicBVAR`'s responses to shocks, with its coefficients held as at one date.

        Parameters
        ----------
        at
            The date, by default the last. Its coefficients and covariance are given all the data.
        horizon, order, generalised, signs, sign_steps, cumulative, draws, seed
            See `VARFit.impulse_responses`.

        Returns
        -------
        ByShock
            The draws, with a ``summary`` and a ``plot``.

        Examples
        --------
        >>> fit.impulse_responses(12, at="1980Q1").plot()
        """
        (row,), n = self._rows_at([at]), len(self._data.names)
        (A,), (cov,) = self._matrices_at([row], draws, seed)
        check_horizon(steps := check_count("horizon", horizon, minimum=0) + 1, len(A), n * n)
        how = {"order": order, "generalised": generalised, "signs": signs, "sign_steps": sign_steps}
        kept, shocks, lines = structural.identified(self, A, cov, seed, how)
        lines.append(f"The coefficients and the covariance are those of {label(self._times[row])}.")
        return structural.responses(self, A[kept], shocks, steps, cumulative, lines)

    def spectrum(
        self,
        periods: PeriodsLike = None,
        *,
        at: TimeLike | Sequence[TimeLike] | None = None,
        draws: int | None = 50,
        seed: int | None = None,
    ) -> Spectrum:
        """Give a `DynamicBVAR`'s spectrum by date, as if its coefficients were held at each.

        Parameters
        ----------
        periods, draws
            See `VARFit.spectrum`. At each date, explosive draws are replaced by others.
        at
            One date or several. By default, 30 that are evenly spaced.
        seed
            The seed of the coefficients' draws.

        Returns
        -------
        Spectrum
            With tables and plots by time.

        Examples
        --------
        >>> fit.spectrum().plot("coherence")
        """
        (last,), single = self._rows_at([None]), at is not None and np.ndim(at) == 0  # type: ignore[arg-type]
        spaced = np.unique(np.linspace(self.model.lags, last, 30).astype(int)).tolist()
        rows = spaced if at is None else self._rows_at([at] if single else at)
        (As, covs), frequencies = self._matrices_at(rows, draws, seed), frequencies_of(periods)
        check_numbers(
            "the spectrum", {"entries": 2 * covs.size, "periods": len(frequencies)}, "Lower draws."
        )
        stable, notes = stable_only(np.array([largest_roots(A) for A in As]))
        for row in np.array(rows)[~stable.any(axis=1)]:
            raise InputError(
                f"Every draw is explosive at {label(self._times[row])}. Model the changes."
            )
        taken = (np.resize(np.flatnonzero(own), len(own)) for own in stable)
        each = [
            spectral_matrices(A[k], cov[k], frequencies)
            for A, cov, k in zip(As, covs, taken, strict=True)
        ]
        if single:
            return Spectrum._of(self._data, frequencies, each[0], notes)
        return Spectrum._of(
            self._data, frequencies, np.stack(each, axis=1), notes, self._times[rows]
        )

    def _rows_at(self, dates: Any) -> list[int]:
        """Place some dates, of which None is the last."""
        if not isinstance(self.model, DynamicBVAR):
            raise InputError("That answer needs lags. Use DynamicBVAR.")
        times, p, rows = self._times, self.model.lags, []
        for at in dates:
            rows.append(
                len(times) - 1 if at is None else int(row_of(as_time("at", at), times, "at="))
            )
            if not p <= rows[-1] < len(times):
                raise InputError(f"at must lie within {span(times[p], times[-1])}, not at {at}.")
        return rows

    def _matrices_at(
        self, rows: list[int], draws: int | None, seed: int | None
    ) -> tuple[Floats, Floats]:
        """Draw A (row, draw, lag, n, n) and cov (row, draw, n, n), given all the data."""
        values, rng = vectors(self._draws(self._spaced(draws))), self._rng(seed, "states")
        history_at, p, n = (
            histories(self.model._setup(self._data)),
            self.model.lags,
            len(self._data.names),
        )
        drawn = (history_at(x).draw_at(row, rng) for x in values for row in rows)
        states, cov = map(np.array, zip(*drawn, strict=True))
        A = states[:, : p * n].reshape(-1, len(rows), p, n, n).mT
        return A.swapaxes(0, 1), cov.reshape(-1, len(rows), n, n).swapaxes(0, 1)


def _draw_states(
    setup: Setup, shown: dict[str, tuple[Floats, int]], draws: Draws, rng: Rng
) -> dict[str, Floats]:
    """Draw each state that is ``shown``: a row that multiplies the states of one series."""
    values, history_at = vectors(draws), histories(setup)
    check_paths(len(values), len(setup.structure.y), len(shown))
    H, series = (np.array(x) for x in zip(*shown.values(), strict=True))
    paths = [np.einsum("ri,tir->rt", H, history_at(x).draw(rng)[..., series]) for x in values]
    return dict(zip(shown, np.stack(paths, axis=1), strict=True))


def _check_cov(given: Any, data: Observations | None = None) -> None:
    if not isinstance(given, InverseWishart | None):
        raise InputError(f"cov must be a priors.InverseWishart, not {given!r}.")
    if given is not None and data is not None:
        given._check_shape("cov", (len(data.names),) * 2)


@dataclass(frozen=True, repr=False)
class CommonComponentsDLM(DiscountedComponents[SeveralFit]):
    """A `DiscountDLM` for each column of a DataFrame, with an unknown covariance between them.

    The states start flat. A row may be missing as a whole. Its fit is a `SeveralFit`.

    Parameters
    ----------
    components, discount, variance_discount, transform
        See `DiscountDLM`.
    cov
        The `priors.InverseWishart` of the shocks. By default they are learnt from nothing.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> fit = bt.CommonComponentsDLM(bt.Trend(), transform="log").fit(macro)
    """

    _: KW_ONLY
    cov: InverseWishart | None = None
    variance_discount: float | Prior = 1.0

    def __post_init__(self) -> None:
        self._set("variance_discount", check_discount("variance_discount", self.variance_discount))
        _check_cov(self.cov)
        super().__post_init__()
        given = any(part.initial not in (None, "diffuse") for part in self._components)
        if given or any(map(self._has_known_W, self._dynamic)):
            raise InputError(
                "Common components are measured in each series' own noise, so they take no "
                "initial= and no known W."
            )

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, multivariate=True)

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        rows = self._reported(data).items()
        shown = {f"{k}_{name}": (row, j) for j, k in enumerate(data.names) for name, row in rows}
        return _draw_states(self._setup(data), shown, draws, rng)

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        data = super()._view(series, X)
        missing = np.isnan(data.y.reshape(len(data.y), -1))
        if (partial := missing.any(axis=1) & ~missing.all(axis=1)).any():
            raise DataError(
                "CommonComponentsDLM can skip a whole row, but only some series are missing at "
                f"{listing(data.times[partial])}. Fill those values, or make those rows all NaN."
            )
        return data

    def _initial_state(self, training: Observations) -> InitialState:
        _check_cov(self.cov, training)
        structure, values = self._structure(training), self._rough_values(training)
        check_distinct(structure.y, training.names)
        return reference_start(training, self._assembly, structure, values, self.cov)

    def _setup(self, data: Observations) -> Setup:
        return self._discounted(plain_setup(NORMAL, self._structure(data), self._start(data)))


@dataclass(frozen=True, repr=False)
class DynamicBVAR(SequentialModel[SeveralFit]):
    """A VAR whose coefficients and covariance drift. Its fit is a `SeveralFit`.

    It starts from the prior of the conjugate `BVAR`, and with both discounts at 1 it is that model.
    The state ``constant`` is the intercept at the means of the training data. `Fit.states` draws
    the own first lags alone.

    Parameters
    ----------
    lags, regressors, transform
        See `BVAR`.
    prior
        A conjugate `Litterman` whose hyperparameters are numbers.
    discount, variance_discount
        The shares of what is known of the coefficients, and of the covariance, that are kept at
        each step. A prior makes either sampled.
    cov
        The first `priors.InverseWishart` of the shocks. By default, that of `BVAR`.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> fit = bt.DynamicBVAR(2, discount=0.99, transform="log").fit(macro)
    """

    lags: int
    prior: Litterman = field(default=Litterman(conjugate=True))
    _: KW_ONLY
    discount: float | Prior = 0.99
    variance_discount: float | Prior = 0.98
    cov: InverseWishart | None = None
    regressors: Sequence[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self._ranges():
            self._set(name, check_discount(name, getattr(self, name)))
            check_discount(name, self.priors.get(name, 1))
        _check_cov(self.cov)
        self._set("lags", self._static_model.lags)
        self._set("regressors", self._static_model.regressors)
        if not self.prior.conjugate or self._static_model._hyperpriors or not self.lags:
            raise InputError(
                "A DynamicBVAR needs at least one lag, and prior=Litterman(conjugate=True) with "
                "numbers for its hyperparameters."
            )

    @cached_property
    def _static_model(self) -> BVAR:
        """The static model, which knows the prior."""
        priors = {} if self.cov is None else {"cov": self.cov}
        own = {"regressors": self.regressors, "transform": self.transform, "priors": priors}
        return BVAR(self.lags, self.prior, **own)  # type: ignore[arg-type]

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, multivariate=True, takes_missing=False)

    def _ranges(self) -> dict[str, Range]:
        return dict.fromkeys(["variance_discount", "discount"], DISCOUNT)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        return {name: Default(getattr(self, name), 0.98, 0.01) for name in self._ranges()}

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return self._static_model._regressors(offered)

    def _labels(self, data: Observations) -> list[str]:
        lagged = [f"{name}_lag{k}" for k in range(1, self.lags + 1) for name in data.names]
        return [*lagged, "constant", *(f"beta_{name}" for name in data.regressors.names)]

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        rows = self._reported(data)
        shown = {f"{k}_lag1": (rows[f"{k}_lag1"], j) for j, k in enumerate(data.names)}
        return _draw_states(self._setup(data), shown, draws, rng)

    def _initial_state(self, training: Observations) -> InitialState:
        self._static_model._check(training)
        design = self._static_model._parameters(training).design
        m, prior, (centre, F_centre) = design.table.mean.T, design.kernel_prior, design.centres
        h = np.array(list(design.prior._hyperparameters.values()))
        C, root = np.linalg.inv(design.precision(h, 0)), np.linalg.cholesky(prior.scale)
        dof, unseen = prior.nu - len(root) + 1, np.zeros(check_states(len(m)))
        return InitialState(self.lags, m, (C + C.T) / 2, unseen, dof, root, 1.0, centre, F_centre)

    def _design_ahead(self, data: Observations, origins: Ints, horizon: int) -> Floats:
        X = np.moveaxis(data.X_ahead(origins, horizon), 2, 0)
        others = np.ones(
            (*X.shape[:-1], self.lags * len(data.names) + 1)
        )  # The kernel has the lags.
        return np.concatenate([others, X], axis=-1) - self._start(data).F_centre

    def _setup(self, data: Observations) -> Setup:
        start, T = self._start(data), len(data.y)
        F = self._design_ahead(data, np.arange(T if data.regressors.names else 1), 1)[0]
        n, terms = F.shape[-1], np.zeros((0, 6), np.int64)
        structure = Structure(
            y=data.y.reshape(T, -1),
            F=np.array(F, order="C"),
            G_at=np.tile(np.arange(n), (2, 1)),
            G_known=np.ones(n),
            G_terms=terms,
            W_terms=terms,
            m=np.zeros(n),
            C=np.zeros((n, n)),
            diffuse=np.zeros(0, np.int64),
            stationary=np.zeros((0, 2), np.int64),
        )
        setup = plain_setup(NORMAL, structure, start, self.lags)
        return setup._replace(block=setup.block + 1, discount_at=setup.block + 2)
