"""A VAR's data and prior, laid out as the regression of `var.kernels.posterior`.

With a constant, every series and regressor is measured from its mean. The prior of the intercept
applies there, so that it does not depend on where a series' zero lies.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayests._display import count
from bayests._typing import Draws, Floats, Rng
from bayests.core.parameters import REAL, Default, Entry, Parameters, PriorLike
from bayests.errors import DataError
from bayests.models.var.base import carried_forward, missing_cells
from bayests.models.var.kernels.posterior import (
    INITIAL_OBSERVATION,
    SUM_OF_COEFFICIENTS,
    VARData,
    VARPrior,
    add_prior,
    add_rows,
)
from bayests.priors import InverseWishart, Litterman, Normal
from bayests.priors.litterman import HYPERPARAMETERS, by_series
from bayests.results.summaries import every_combination

STACKED = "coefs_stacked"
BLOCKS = ("coefs", "intercept", "beta")


class Sample(NamedTuple):
    """The rows of a regression, after the ``lags`` rows that it is conditional on."""

    names: tuple[str, ...]
    Y: Floats  # (row, n), with NaN
    W: Floats  # (row, m): the constant if there is one, and then the other exogenous columns
    lags: int
    constant: bool

    def scale(self, j: int, shifts: Floats) -> float:
        """Give the residual sd of series j on its own lags and the exogenous columns."""
        y, p = self.Y[:, j], self.lags
        lagged = [y[p - lag : len(y) - lag] for lag in range(p + 1)]
        rows = np.column_stack([*lagged, self.W[p:, self.constant :]])
        if shifts.size:
            rows[:, 1 : p + 1] += shifts[p:, j :: len(self.names)]
        rows = rows[~np.isnan(rows).any(axis=1)]
        if (spare := len(rows) - rows.shape[1]) < 2:
            raise DataError(
                f"Too short for {count(p, 'lag')}: {self.names[j]} has {len(rows)} rows with all "
                f"of its lags, and needs {rows.shape[1] + 2} to scale the prior. Use fewer lags or "
                "more rows, or give Litterman its scales."
            )
        rows = rows - rows.mean(axis=0)
        size = np.linalg.norm(rows[:, 1:], axis=0)
        X = rows[:, 1:] / np.where(size > 0, size, 1)
        sd = np.linalg.norm(rows[:, 0] - X @ np.linalg.lstsq(X, rows[:, 0])[0]) / np.sqrt(spare)
        if sd <= 1e-13 * np.nanmax(np.abs(y)):
            raise DataError(
                f"Nothing to fit: {self.names[j]} follows from its own lags and the exogenous "
                "terms with no noise. Drop it, or pass it in X=."
            )
        return float(sd)


@dataclass(frozen=True)
class VARDesign:
    """One fit's regression. ``prior`` has its scales filled in."""

    sample: Sample
    prior: Litterman
    priors: Mapping[str, PriorLike]
    training: Sample  # the rows that centre the prior of the intercept
    shifts: Floats  # (row, n p or 0): added to the lags of the sample, across a holiday

    @cached_property
    def blocks(self) -> dict[str, slice]:
        """Where each parameter lies in a full row of regressors."""
        lagged = self.sample.lags * len(self.sample.names)
        ends = [0, lagged, lagged + self.sample.constant, lagged + self.sample.W.shape[1]]
        return {k: slice(*ends[i : i + 2]) for i, k in enumerate(BLOCKS) if k in self.priors}

    @cached_property
    def centres(self) -> tuple[Floats, Floats]:
        """The points that the series, and a full row of regressors, are measured from."""
        _, Y, W, p, _ = self.training
        weight = float(isinstance(self.priors.get("intercept"), Litterman))
        y, w = weight * np.nanmean(Y[p:], axis=0), weight * W[p:].mean(axis=0)
        w[:1] = 0
        return y, np.concatenate([np.tile(y, p), w])

    @cached_property
    def scales(self) -> Floats:
        """The s of each series."""
        return np.array(by_series("scales", self.prior.scales, self.sample.names))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """The prior mean and sd (equation, regressor) of every coefficient, without the dummies."""
        (names, _, W, p, constant), prior, s = self.training, self.prior, self.scales
        decay = np.arange(1.0, p + 1)[:, None] ** (-prior.decay / 2)
        lagged = (prior._weights(names)[:, None] * decay / s).reshape(len(s), -1)
        spread = W[p:].std(axis=0) if constant else np.sqrt(np.mean(W[p:] ** 2, axis=0))
        spread[: int(constant)] = 1
        spread[spread == 0] = 0.5  # A dummy that has not moved is taken as 1 for half of the time.
        sd = np.hstack([lagged, np.tile(prior.exogenous / spread, (len(s), 1))])
        sd *= 1 if prior.conjugate else s[:, None]
        mean, own = np.zeros(sd.shape), by_series("own_mean", prior.own_mean, names, 1.0)
        if p:
            mean[:, : len(s)] = np.diag(own)
        for name, block in self.blocks.items():
            given = self.priors[name]
            if isinstance(given, Normal):
                mean[:, block], sd[:, block] = given.mu, given.sigma
            elif not isinstance(given, Litterman):
                value = np.array(given).swapaxes(0, 1) if name == "coefs" else np.array(given)
                mean[:, block], sd[:, block] = value.reshape(len(s), -1), 0
        return mean, sd

    @cached_property
    def table(self) -> VARData:
        """The data of the kernels."""
        (names, Y, W, p, _), (mean, sd) = self.sample, self._moments
        cells, (y_centre, x_centre) = missing_cells(Y), self.centres
        touched = np.unique(cells[:, :1] + np.arange(p + 1))
        return VARData(
            carried_forward(Y - y_centre),
            np.ascontiguousarray(W - x_centre[p * len(names) :]),
            p,
            mean,
            np.flatnonzero(sd[0]),
            cells,
            touched[touched < len(Y)],
            np.ascontiguousarray(self.shifts),
        )

    @cached_property
    def kernel_prior(self) -> VARPrior:
        """The prior of the kernels."""
        (_, Y, _, p, _), prior, table = self.sample, self.prior, self.table
        n, full = table.mean.shape
        tight = n * p if isinstance(self.priors.get("coefs"), Litterman) else 0
        dummies, kinds = np.zeros((0, full)), []
        if tight and prior.sum_of_coefficients is not None:
            dummies = np.zeros((n, full))
            dummies[:, :tight] = np.tile(np.diag(Y[:p].mean(axis=0)), p)
            kinds += [SUM_OF_COEFFICIENTS] * n
        if tight and prior.initial_observation is not None:
            at_rest = [np.tile(table.Y[:p].mean(axis=0), p), table.W[p : 2 * p].mean(axis=0)]
            dummies = np.vstack([dummies, np.concatenate(at_rest)])
            kinds.append(INITIAL_OBSERVATION)
        cov, rows = self.priors["cov"], 1 if prior.conjugate else n
        nu, scale = (cov.nu, cov.scale) if isinstance(cov, InverseWishart) else (np.inf, cov)
        return VARPrior(
            prior.conjugate,
            np.ascontiguousarray(self._moments[1][:rows, table.free]),
            tight,
            np.ascontiguousarray(dummies[:, table.free]),
            np.array(kinds, np.int64),
            np.ones(1) if prior.conjugate else self.scales,
            nu,
            np.array(scale),
        )

    @property
    def rows(self) -> int:
        """The number of rows of the regression."""
        return len(self.sample.Y) - self.sample.lags

    def products(self, gaps: bool = True) -> Floats:
        """Give M, with or without the rows that hold a missing value."""
        table = self.table
        rows = np.arange(table.lags, len(table.Y))
        M = np.zeros((table.free.size + len(table.mean),) * 2)
        add_rows(table, table.Y, rows if gaps else np.setdiff1d(rows, table.touched), M)
        return M

    def precision(self, h: Floats, j: int) -> Floats:
        """Give P_j."""
        P = np.zeros((self.table.free.size,) * 2)
        add_prior(self.kernel_prior, h, 0 if self.prior.conjugate else j, P, 0)
        return P

    @property
    def hyperparameters(self) -> Parameters:
        """All three hyperparameters, fixed or not."""
        guesses = dict(zip(HYPERPARAMETERS, (0.2, 1.0, 1.0), strict=True))
        given = self.prior._hyperparameters
        return Parameters(
            {k: Entry(v, (0, np.inf), Default(v, guesses[k])) for k, v in given.items()}
        )

    def described(self) -> pd.DataFrame:
        """Give the prior mean and sd of each lag's coefficient. See `BVAR.prior_table`."""
        names, rng = self.sample.names, np.random.default_rng(0)
        middle = np.array([np.median(x) for x in self.hyperparameters.draw(20_001, rng).values()])
        sd = np.zeros(self.table.mean.shape)
        for j, s in enumerate(self.scales):
            variances = np.diag(np.linalg.inv(self.precision(middle, j)))
            sd[j, self.table.free] = np.sqrt(variances) * (s if self.prior.conjugate else 1)
        levels = {"equation": names, "lag": range(1, self.sample.lags + 1), "series": names}
        lagged = self.blocks["coefs"]
        columns = {"mean": self.table.mean[:, lagged].ravel(), "sd": sd[:, lagged].ravel()}
        return pd.DataFrame(columns, every_combination(levels))

    def named[T](self, stacked: T) -> dict[str, T]:
        """Name the free coefficients (..., equation, regressor), as arrays or as tensors."""
        B: Floats = stacked  # type: ignore[assignment]
        table, (y_centre, x_centre) = self.table, self.centres
        named, n, at = {}, len(y_centre), 0
        for name, block in self.blocks.items():
            if block.start in table.free:
                named[name] = B[..., at : at + block.stop - block.start]
                at += block.stop - block.start
        if "coefs" in named:
            shape = [*(B.shape[i] for i in range(B.ndim - 1)), table.lags, n]
            named["coefs"] = named["coefs"].reshape(shape).swapaxes(B.ndim - 2, B.ndim - 1)
        if "intercept" in named:
            fixed = np.delete(table.mean * x_centre, table.free, axis=1).sum(axis=1)
            shift = y_centre - fixed - B @ x_centre[table.free]
            named["intercept"] = named["intercept"][..., 0] + shift
        return named  # type: ignore[return-value]


@dataclass(frozen=True, kw_only=True)
class VarParameters(Parameters):
    """A VAR's parameters. The free coefficients are views of one variable with a joint prior."""

    design: VARDesign

    def parts(self, name: str) -> dict[str, Entry]:
        """See `Parameters.parts`."""
        drawn = [k for k in self.design.blocks if isinstance(self.priors[k], Litterman | Normal)]
        if name not in drawn[:1]:
            return super().parts(name)
        size = self.design.table.free.size
        coords = {"equation": self.design.sample.names, f"{STACKED}_entry": range(1, size + 1)}
        # The prior only marks it as unbounded; the guess is in the graph's whitened coordinates.
        unit = Default(Normal(0, 1), 0.0, 2.0, coords=coords)
        return {STACKED: Entry(unit.prior, REAL.limits, unit)}

    @property
    def plain(self) -> Parameters:
        """The parameters that are not part of the stacked coefficients."""
        stacked = self.design.blocks.keys() & self.drawn.keys()
        return Parameters({k: entry for k, entry in self.own.items() if k not in stacked})

    def draw(self, n: int, rng: Rng) -> Draws:
        """See `Parameters.draw`."""
        design, draws = self.design, self.plain.draw(n, rng)
        mean, fixed = design.table.mean[:, design.table.free], design.prior._hyperparameters
        h = np.column_stack([draws.get(name, np.full(n, fixed[name])) for name in fixed])
        noise = rng.standard_normal((n, *mean.shape))
        if design.prior.conjugate:
            noise = np.linalg.cholesky(draws["cov"]) @ noise
        distinct, group = np.unique(h.astype(float), axis=0, return_inverse=True)
        for i, point in enumerate(distinct):
            for j in range(len(mean)):
                if j == 0 or not design.prior.conjugate:
                    root = np.linalg.inv(np.linalg.cholesky(design.precision(point, j)))
                noise[group == i, j] = noise[group == i, j] @ root
        draws |= design.named(mean + noise)
        return {name: draws[name] for name in self.own}
