"""The vector error-correction model: a VAR in levels that share long-run relations.

    dy_t = long_run (y_{t-1}, restricted term) + sum_l short_run_l dy_{t-l}
           + intercept + beta x_t + N(0, cov)

``long_run`` has the given rank: it is the adjustment times the relations. x_t holds any free trend,
centred seasonal dummies and regressors. The likelihood is conditional on the first lags + 1
consecutive rows that are complete. Missing values after them are sampled.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import count, listing
from bayests._inputs import SeriesLike, TableLike
from bayests._limits import ORDER, REPLICATIONS, check_size
from bayests._random import resolve_seed, stream
from bayests._typing import Draws, Floats
from bayests.core.bound import BoundModel
from bayests.core.marginal import Marginal, pointwise
from bayests.core.parameters import REAL, Default, Parameters, Range
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.errors import ConvergenceWarning, DataError, InputError, check_count, warn
from bayests.models.var.base import VectorModel
from bayests.models.var.seasons import side_by_side
from bayests.models.vecm import gaps, johansen
from bayests.models.vecm.design import Rows, VECMDesign, VecmParameters
from bayests.models.vecm.fit import VECMFit
from bayests.models.vecm.sampler import Posterior
from bayests.priors import Cointegration, InverseWishart, Prior
from bayests.priors.joint import covariance_matrix
from bayests.samplers.settings import Samples, Settings

if TYPE_CHECKING:
    import pymc as pm

_RESTRICTED = "restricted"
_STEEPEST = 500  # From about here, most trajectories of NUTS are cut off at their greatest length.


@dataclass(frozen=True, repr=False)
class VECM(VectorModel[VECMFit]):
    """A model of cointegrated series, the columns of a DataFrame. Its fit is a `VECMFit`.

    Parameters
    ----------
    rank
        The number of long-run relations. See `compare_ranks`.
    lags
        The number of lagged changes, one less than the order of the VAR in levels.
    prior
        The prior of the coefficients. That of ``cov`` is ``InverseWishart(n + 2, diag(s^2))``,
        where s is the sd of each series' changes.
    constant, trend
        True for a free term, False for none, or ``"restricted"`` for one that enters only the
        relations. A trend needs a free constant.
    seasons
        The length of a year, for seasonal dummies that sum to zero over it.
    regressors
        The columns of ``X`` to use. By default, all of them.
    transform
        See `Model`.
    priors
        Numbers fix any parameter, and ``cov`` also takes an `InverseWishart`.

    Examples
    --------
    >>> money = bt.datasets.load("danish_money")[["lrm", "lry", "ibo", "ide"]]
    >>> model = bt.VECM(rank=1, lags=1, constant="restricted", seasons=4)
    >>> fit = model.fit(money, seed=1)
    """

    rank: int = 1
    lags: int = 1
    prior: Cointegration = field(default=Cointegration())

    samplers = ("gibbs", "nuts")
    _centres_seasons = True
    _takes_unmoved = False  # Its prior is scaled by the regressors.

    def __post_init__(self) -> None:
        self._set("rank", check_count("rank", self.rank, minimum=0))
        self._set("lags", check_size("lags", self.lags, ORDER, minimum=0))
        if not isinstance(self.prior, Cointegration):
            raise InputError(f"prior must be a priors.Cointegration(...), not {self.prior!r}.")
        for name, term in (("constant", self.constant), ("trend", self.trend)):
            if not isinstance(term, bool) and term != _RESTRICTED:
                raise InputError(f'{name} must be True, False or "restricted", not {term!r}.')
        if self.trend and self.constant is not True:
            raise InputError("A trend needs a free constant: constant=True.")
        super().__post_init__()
        for name, prior in self.priors.items():
            if name == "cov" and not isinstance(prior, Prior):
                covariance_matrix("cov", prior, singular=False)
            if name != "cov" and isinstance(prior, Prior):
                raise InputError(f"{name} takes numbers, not {prior}. Its prior is set by prior=.")

    def compare_ranks(
        self, y: SeriesLike, *, X: TableLike | None = None, draws: int = 200, seed: int | None = 0
    ) -> pd.DataFrame:
        """Weigh every rank by its marginal likelihood, beside Johansen's statistics.

        Parameters
        ----------
        y, X
            As for `Model.fit`.
        draws, seed
            The number of annealed importance draws over each rank's spaces, and their seed.

        Returns
        -------
        pandas.DataFrame
            By rank: the ``log_marginal_likelihood`` in the units of the input, its Monte Carlo
            error ``mcse``, and the ``probability`` if all are equally likely beforehand. Then
            Johansen's next ``eigenvalue``, with his ``trace`` and ``max_eigenvalue`` statistics
            against that rank, and their critical values ``trace_95`` and ``max_eigenvalue_95``.

        Examples
        --------
        >>> model.compare_ranks(money)
        """
        if "long_run" in self.priors:
            raise InputError("long_run is fixed, so there are no ranks to compare.")
        full, rng = replace(self, rank=1), stream(resolve_seed(seed), "ranks")
        data, size = (
            BoundModel.of(full, y, X).data,
            check_size("draws", draws, REPLICATIONS, minimum=2),
        )
        full._need_complete_rows(data, "A comparison of ranks")
        ranks = pd.RangeIndex(len(data.names) + 1, name="rank")
        designs = (replace(self, rank=r)._parameters(data).design for r in ranks)
        logs, errors = np.transpose(
            [Posterior(d).log_marginal_likelihood(size, rng) for d in designs]
        )
        logs += data.transform.log_jacobian(
            data.values[self._conditioned(data) + data.lost :]
        ).sum()
        evidence = {
            "log_marginal_likelihood": logs,
            "mcse": errors,
            "probability": special.softmax(logs),
        }
        return pd.DataFrame(evidence, ranks).join(
            johansen.statistics(full._rows(data), self.constant, self.trend)
        )

    @property
    def _order(self) -> int:
        return self.lags + 1

    @property
    def _restricted(self) -> list[str]:
        """The deterministic term that enters only the relations, if there is one."""
        return [name for name in ("constant", "trend") if getattr(self, name) == _RESTRICTED]

    def _unit_roots(self, data: Observations) -> int:
        return len(data.names) - self.rank

    def _free_terms(self, data: Observations) -> list[str]:
        return self._terms(data)[self.trend == _RESTRICTED :]

    def _levels(self, data: Observations) -> Floats:
        """Give the rows that the model uses, with straight lines across any gaps."""
        Y = data.y[self._conditioned(data) - self._order :].copy()
        for y, absent in zip(Y.T, np.isnan(Y.T), strict=True):
            y[absent] = np.interp(np.flatnonzero(absent), np.flatnonzero(~absent), y[~absent])
        return Y

    def _need_complete_rows(self, data: Observations, what: str) -> None:
        start = self._conditioned(data)
        if (absent := np.isnan(data.y[start:]).any(axis=1)).any():
            raise DataError(
                f"{what} needs complete rows, and there are missing values at "
                f"{listing(data.times[start:][absent])}. Fill in or drop those rows."
            )

    def _rows(self, data: Observations) -> Rows:
        stretch = data, self._conditioned(data), len(data.y)
        W, shifts = self._exogenous(*stretch)[0], self._lag_shifts(*stretch)
        return self._rows_of(self._levels(data), W, shifts)

    def _rows_of(self, Y: Floats, W: Floats, shifts: Floats) -> Rows:
        p, free = self._order, int(self.constant is True)
        levels = [Y[p - lag : len(Y) - lag] for lag in range(p + 1)]
        if shifts.size:
            levels[1:] = [x + own for x, own in zip(levels[1:], np.hsplit(shifts, p), strict=True)]
        intercept, inside, rest = np.split(W, [free, free + len(self._restricted)], axis=1)
        changes, *lags = (later - earlier for later, earlier in itertools.pairwise(levels))
        columns = {
            "long_run": np.hstack([levels[1], inside])[:, : None if self.rank else 0],
            "short_run": np.hstack([W[:, :0], *lags]),
            "intercept": intercept,
            "beta": rest,
        }
        return Rows(changes, {k: x for k, x in columns.items() if x.size})

    def _check(self, data: Observations) -> None:
        n, p = len(data.names), self._order
        if not data.multivariate:
            raise DataError(f"VECM needs two or more series, and got only {data.name}.")
        if self.rank > n:
            raise DataError(f"The rank is {self.rank}, but {n} series have at most {n} relations.")
        needed = p + n * (p + 1) + len(self._terms(data)) + 2
        if (usable := int((~np.isnan(data.y)).sum(axis=0).min())) < needed:
            raise DataError(
                f"Too short: {n} series with {count(self.lags, 'lag')} need {needed} rows, and "
                f"there are {usable}. Use fewer lags or series."
            )
        super()._check(data)
        changes = np.diff(Y := self._levels(data), axis=0)
        for name, own, levels in zip(data.names, changes.T, Y.T, strict=True):
            if np.ptp(own) <= 1e-13 * np.abs(levels).max():
                raise DataError(f"Nothing to fit: {name} changes by the same amount at each step.")
        check_distinct(changes, [f"change in {name}" for name in data.names])

    def _ranges(self) -> dict[str, Range]:
        exogenous = self.trend is True or self.seasons or self.regressors != ()
        present = {
            "long_run": self.rank,
            "short_run": self.lags,
            "intercept": self.constant is True,
        }
        blocks = {name: REAL for name, has in (present | {"beta": exogenous}).items() if has}
        return blocks | {"cov": Range(joint=InverseWishart)}

    def _defaults(self, data: Observations) -> dict[str, Default]:
        names, variances = data.names, np.diag(self._rows(data.training).changes.var(axis=0))
        rows, square = {"equation": names}, {"equation": names, "series": names}
        axes: dict[str, Any] = {
            "long_run": rows | {"term": [*names, *self._restricted]},
            "short_run": {"lag": range(1, self._order)} | square,
            "intercept": rows,
            "beta": rows | {"regressor": self._free_terms(data)},
        }
        cov = Default(InverseWishart(len(names) + 2, variances), variances, coords=square)
        return {name: Default(self.prior, 0.0, coords=own) for name, own in axes.items()} | {
            "cov": cov
        }

    def _parameters(self, data: Observations) -> VecmParameters:
        ranges = self._ranges_given(self._free_terms(data))
        resolved = Parameters.resolve(ranges, self._defaults(data), self.priors)
        fixed = resolved.priors.get("long_run")
        if isinstance(fixed, tuple) and np.linalg.matrix_rank(np.array(fixed)) != self.rank:
            raise InputError(f"long_run is fixed at a matrix whose rank is not {self.rank}.")
        rows = self._rows(data), self._rows(data.training)
        return VecmParameters(
            resolved.own, design=VECMDesign(*rows, self.rank, self.prior, resolved.priors)
        )

    def _marginal(self, data: Observations) -> Marginal:
        self._need_complete_rows(data, "The evidence of a VECM")
        posterior = Posterior(self._parameters(data).design)
        anneal = pointwise(lambda _, rng: posterior.log_marginal_likelihood(1, rng)[0])
        return Marginal(Parameters({}), anneal, estimated=True)

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        from bayests.models.vecm import graph

        assert isinstance(parameters, VecmParameters)
        first = self._conditioned(data) - self._order
        axes = {"time": plain_times(data.times[first + self._order :]), "series": list(data.names)}
        with pm.Model(coords=axes) as model:
            A, C, cov = self._as_var(graph.add_parameters(parameters), len(data.names), pt)
            W = self._exogenous(data, first, len(data.y))[0]
            if (shifts := self._lag_shifts(data, first, len(data.y))).size:
                C, W = pt.concatenate([C, side_by_side(A)], -1), np.hstack([W, shifts])
            graph.observe(A, C, cov, data.y[first:], W, self._order)
        return model

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        assert isinstance(parameters, VecmParameters)
        posterior = Posterior(parameters.design)
        if settings.sampler != "nuts":
            if np.isnan(data.y[self._conditioned(data) :]).any():
                return gaps.sample(self, data, parameters, settings)
            return posterior.sample(settings)
        if (steepness := posterior.steepness()) > _STEEPEST:
            warn(
                f"The relations are known to one part in {steepness:,.0f}, a ridge too narrow for "
                "NUTS to travel along. Its draws may be wrong even if its chains agree. Use "
                'sampler="gibbs", the default.',
                ConvergenceWarning,
            )
        from bayests.samplers import nuts

        layout = replace(parameters.plain.layout(), drawn=tuple(parameters.drawn))
        return nuts.sample(self._graph(data, parameters), layout, settings)

    def _matrices(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        return self._as_var(draws, draws["cov"].shape[-1], np)

    def _as_var(self, given: Any, n: int, xp: Any) -> tuple[Any, Any, Any]:
        """Give the VAR's A, C and cov, from draws or from PyMC variables. xp is their library."""
        zero = 0 * given["cov"]
        long_run = given.get(
            "long_run", xp.concatenate([zero, zero[..., : len(self._restricted)]], -1)
        )
        steps = [-(np.eye(n) + long_run[..., :n])]
        steps += [*(given["short_run"][..., lag, :, :] for lag in range(self.lags)), zero]
        A = xp.stack([after - before for before, after in itertools.pairwise(steps)], -3)
        terms = [given["intercept"][..., None]] if "intercept" in given else []
        terms += [long_run[..., n:], *([given["beta"]] if "beta" in given else [])]
        return A, xp.concatenate(terms, -1), given["cov"]
