"""The Bayesian vector autoregression.

    y_t = intercept + sum_l coefs_l y_{t-l} + beta x_t + N(0, cov)

x_t holds any trend, seasonal dummies and regressors. The coefficients have the `Litterman` prior,
and cov an inverse Wishart. The likelihood is conditional on the first ``lags`` consecutive rows
that are complete. Missing values after them are sampled. `models.errors` lets cov vary with time.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import count, listing
from bayests._inputs import SeriesLike, TableLike
from bayests._limits import ORDER, check_size, listed
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.bound import BoundModel
from bayests.core.marginal import Marginal
from bayests.core.parameters import POSITIVE, REAL, Default, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_count, check_flag
from bayests.models.errors.model import WithErrors
from bayests.models.errors.part import PATHS, Errors, split
from bayests.models.var import sampler, scaled_forecast
from bayests.models.var.base import VectorModel, as_table
from bayests.models.var.design import BLOCKS, Sample, VARDesign, VarParameters
from bayests.models.var.fit import VARFit
from bayests.priors import InverseWishart, Litterman, Normal, Prior
from bayests.priors.joint import covariance_matrix
from bayests.priors.litterman import by_series
from bayests.results.prediction import Prediction
from bayests.samplers.settings import Samples, Settings

if TYPE_CHECKING:
    import pymc as pm

_MOST_WITH_HYPERPRIOR = 400  # independent coefficients: each step factors their joint precision


@dataclass(frozen=True, repr=False)
class BVAR(WithErrors, VectorModel[VARFit]):
    """A vector autoregression of the columns of a DataFrame. Missing values are sampled.

    With one series it is an AR(p), and with no lags a multivariate regression. Its fit is a
    `VARFit`.

    Parameters
    ----------
    lags
        The number of lags.
    prior
        The prior of the coefficients. That of ``cov`` is ``InverseWishart(n + 2, diag(s^2))``,
        whose mean is the residual variance of each series' own autoregression.
    constant, trend
        Whether each equation has an intercept, and a linear trend in the row number.
    seasons
        The length of a year, for seasonal dummies. The first row is season 1, and the
        others follow by date.
    regressors
        The columns of ``X`` to use. By default, all of them.
    errors, volatility
        ``"student"``, with ``nu``, and ``"stochastic"``, with ``volatility_phi`` and
        ``volatility_sigma``. Either multiplies the whole of ``cov`` by one number at each time.
    transform
        See `Model`.
    priors
        Numbers fix ``coefs``, ``intercept``, ``beta`` or ``cov``. ``cov`` also takes an
        `InverseWishart`, and the others a `Normal` in place of the Litterman prior.

    Examples
    --------
    >>> macro = bt.datasets.load("us_macro")[["realgdp", "cpi"]]
    >>> fit = bt.BVAR(2, transform="log").fit(macro, seed=1)
    """

    lags: int
    prior: Litterman = field(default=Litterman())

    def __post_init__(self) -> None:
        self._set("lags", check_size("lags", self.lags, ORDER, minimum=0))
        if not isinstance(self.prior, Litterman):
            raise InputError(f"prior must be a Litterman(...), not {self.prior!r}.")
        check_flag("constant", self.constant)
        check_flag("trend", self.trend)
        Errors.checked(self.errors, self.volatility)
        super().__post_init__()
        for name, prior in self.priors.items():
            if name == "cov" and not isinstance(prior, Prior):
                covariance_matrix("cov", prior, singular=False)
            served = isinstance(prior, Normal) and not self.prior.conjugate
            if name in BLOCKS and isinstance(prior, Prior) and not served:
                raise InputError(
                    f"{name} takes numbers, or a Normal if the prior is not conjugate, not "
                    f"{prior}. A Litterman prior is given as prior=."
                )
        if self._hyperpriors and (not self.lags or "coefs" in self.priors):
            raise InputError("A hyperprior needs lags whose coefficients have the Litterman prior.")

    @property
    def samplers(self) -> tuple[str, ...]:  # type: ignore[override]
        """The samplers that suit the prior, fastest first."""
        if self._noises or not self.prior.conjugate:
            return "gibbs", "nuts"
        return "metropolis" if self._hyperpriors else "conjugate", "gibbs", "nuts"

    def prior_table(self, y: SeriesLike, *, X: TableLike | None = None) -> pd.DataFrame:
        """Give the prior mean and sd of each lag's coefficient, as scaled for these data.

        A conjugate prior is shown at ``cov[j, j] = s[j]^2``, and a hyperprior at its median.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        X
            The regressors, as for `Model.fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient.

        Examples
        --------
        >>> bt.BVAR(2, transform="log").prior_table(macro)
        """
        if not self.lags:
            raise InputError("This BVAR has no lags.")
        return self._parameters(BoundModel.of(self, y, X).data).design.described()

    def log_marginal_likelihood(self, y: SeriesLike, *, X: TableLike | None = None) -> float:
        """Give the log density of the data after the first ``lags`` rows, in the input's units.

        The prior must be conjugate, and the rows complete. Hyperpriors are integrated over.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        X
            The regressors, as for `Model.fit`.

        Returns
        -------
        float

        Examples
        --------
        >>> bt.BVAR(2, bt.Litterman(conjugate=True), transform="log").log_marginal_likelihood(macro)
        """
        return float(self.compare_lags(y, [self.lags], X=X).log_marginal_likelihood.iloc[0])

    def compare_lags(
        self, y: SeriesLike, lags: Iterable[int] | None = None, *, X: TableLike | None = None
    ) -> pd.DataFrame:
        """Compare lag lengths, by default from 1 to this model's, by marginal likelihood.

        All explain the same rows, and share the scales of the longest. The prior must be
        conjugate. The column ``probability`` takes the lengths as equally likely beforehand.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        lags
            The lengths to compare.
        X
            The regressors, as for `Model.fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each length.

        Examples
        --------
        >>> bt.BVAR(4, bt.Litterman(conjugate=True), transform="log").compare_lags(macro)
        """
        from bayests.models.var.evidence import log_marginal_likelihood

        self._need_plain_errors("a marginal likelihood")
        if not self.prior.conjugate:
            raise InputError("A marginal likelihood needs prior=Litterman(conjugate=True).")
        given = range(min(self.lags, 1), self.lags + 1) if lags is None else lags
        if not isinstance(given, Iterable) or not (given := listed("lags", given, ORDER)):
            raise InputError(f"lags must list the lengths to compare, not {lags!r}.")
        lengths = sorted({check_count("lags", p, minimum=0) for p in given})
        longest = dataclasses.replace(self, lags=lengths[-1])
        data = BoundModel.of(longest, y, X).data
        start, prior = longest._conditioned(data), longest._scaled(data)
        if (gaps := np.isnan(as_table(data.y)[start:]).any(axis=1)).any():
            raise DataError(
                "A marginal likelihood needs complete rows, and there are missing values at "
                f"{listing(data.times[start:][gaps])}. Leave those rows and the later ones out."
            )
        models = (dataclasses.replace(self, lags=p, prior=prior) for p in lengths)
        logs = np.array([log_marginal_likelihood(m._parameters(data, start)) for m in models])
        if not np.isfinite(logs).all():
            raise DataError("The lags are too nearly collinear for so loose a prior. Tighten it.")
        logs += data.transform.log_jacobian(data.values[start + data.lost :]).sum()
        columns = {"log_marginal_likelihood": logs, "probability": special.softmax(logs)}
        return pd.DataFrame(columns, pd.Index(lengths, name="lags"))

    # The errors.

    @property
    def _noise(self) -> Errors:
        return Errors(self.errors, self.volatility)

    @property
    def _noises(self) -> list[Errors]:
        return [self._noise] * bool(self._noise.paths)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        own = super().traits
        return (
            dataclasses.replace(own, takes_missing=False, options=("shocks",))
            if self._noises
            else own
        )

    def _need_plain_errors(self, what: str) -> None:
        if self._noises:
            raise InputError(
                f"A BVAR with Student errors or stochastic volatility does not give {what}. The "
                'nearest that does has errors="normal" and volatility="constant".'
            )

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        if (gaps := pd.DataFrame(series).isna().any(axis=1)).any():
            self._need_plain_errors(
                f"a fit with missing values, as at {listing(series.index[gaps])}"
            )
        return super()._view(series, X)

    def _unscaled(self, data: Observations) -> int:
        return self.lags

    def _scale_paths(
        self, data: Observations, draws: Draws
    ) -> tuple[dict[str, Floats], dict[str, Floats]]:
        if not self._noises:
            return {}, {}
        ((log_weights, h),) = split(self._noises, draws[PATHS])
        sd = np.sqrt(draws["cov"].diagonal(axis1=1, axis2=2)).T[..., None] * np.exp(h / 2)
        weights = {"shocks": np.exp(-log_weights)} if self._noise.student else {}
        return weights, dict(zip(data.names, sd, strict=True)) if self._noise.stochastic else {}

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        if not self._noises:
            return super()._predict(data, draws, origins, horizon, rng)
        systems = self._systems(data, draws, horizon)
        return scaled_forecast.predict(data, systems, self._noise, draws, origins, horizon, rng)

    # The data.

    @property
    def _order(self) -> int:
        return self.lags

    def _rows(self, data: Observations, start: int | None = None) -> Sample:
        first = (self._conditioned(data) if start is None else start) - self.lags
        W = self._exogenous(data, first, len(data.y))[0]
        return Sample(data.names, as_table(data.y)[first:], W, self.lags, bool(self.constant))

    def _shifts_of(self, data: Observations, sample: Sample) -> Floats:
        return self._lag_shifts(data, len(data.y) - len(sample.Y), len(data.y))

    def _check(self, data: Observations) -> None:
        if len(self._rows(data).Y) < self.lags + 2:
            raise DataError(
                f"Too short for {count(self.lags, 'lag')}: {data.name} leaves under two rows."
            )
        super()._check(data)
        self._scaled(data)

    # The priors.

    @property
    def _hyperpriors(self) -> dict[str, Prior]:
        return {k: v for k, v in self.prior._hyperparameters.items() if isinstance(v, Prior)}

    def _ranges(self) -> dict[str, Range]:
        exogenous = self.trend or self.seasons or self.regressors != ()
        present = zip(BLOCKS, (self.lags, self.constant, exogenous), strict=True)
        blocks = {name: REAL for name, has in present if has}
        return blocks | {"cov": Range(joint=InverseWishart)} | self._noise.ranges

    def _scaled(self, data: Observations, start: int | None = None) -> Litterman:
        """Fill in what the prior takes from the data: its scales, and the mean for returns."""
        sample, given = (
            self._rows(data.training, start),
            by_series("scales", self.prior.scales, data.names, 0),
        )
        shifts = self._shifts_of(data.training, sample)
        scales = {name: given[j] or sample.scale(j, shifts) for j, name in enumerate(data.names)}
        own = self.prior.own_mean
        if own is None or isinstance(own, Mapping):
            returns = {column.name: 0.0 for column in data.columns if column.lost}
            own = returns | dict(own or {}) or None
        return dataclasses.replace(self.prior, own_mean=own, scales=scales)

    def _defaults(self, data: Observations, start: int | None = None) -> dict[str, Default]:
        prior, names = self._scaled(data, start), data.names
        variances = np.diag([s**2 for s in by_series("scales", prior.scales, names)])
        rows = {"equation": names}
        square = rows | {"series": names}  # ArviZ cannot summarise a dimension named "variable".
        return {
            "coefs": Default(prior, 0.0, coords={"lag": range(1, self.lags + 1)} | square),
            "intercept": Default(prior, 0.0, coords=rows),
            "beta": Default(prior, 0.0, coords=rows | {"regressor": self._terms(data)}),
            "cov": Default(InverseWishart(len(names) + 2, variances), variances, coords=square),
            **self._noise.defaults,
        } | {name: Default(hyperprior, 0.5) for name, hyperprior in self._hyperpriors.items()}

    def _parameters(self, data: Observations, start: int | None = None) -> VarParameters:
        ranges = self._ranges_given(self._terms(data)) | dict.fromkeys(self._hyperpriors, POSITIVE)
        defaults = self._defaults(data, start)
        resolved = Parameters.resolve(ranges, defaults, self.priors)
        prior = defaults["coefs"].prior
        assert isinstance(prior, Litterman)
        sample, training = self._rows(data, start), self._rows(data.training, start)
        design = VARDesign(sample, prior, resolved.priors, training, self._shifts_of(data, sample))
        size = design.table.free.size * len(data.names)
        if self._hyperpriors and not prior.conjugate and size > _MOST_WITH_HYPERPRIOR:
            raise InputError(
                f"A hyperprior on {size} independent coefficients would take hours; the limit is "
                f"{_MOST_WITH_HYPERPRIOR}. Use Litterman(conjugate=True), or fix the tightness."
            )
        return VarParameters(resolved.own, design=design, latent=bool(self._noises))

    # The samplers.

    def _marginal(self, data: Observations) -> Marginal:
        from bayests.models.var.evidence import marginal

        self._need_plain_errors("its evidence, so compare it by a backtest")
        parameters = self._parameters(data)
        size = parameters.design.table.free.size * len(data.names)
        if parameters.design.table.cells.size:
            raise DataError("The evidence of a BVAR needs complete rows. Fill in or drop the gaps.")
        if not self.prior.conjugate and size > _MOST_WITH_HYPERPRIOR:
            raise InputError(
                f"The evidence of {size} independent coefficients would take hours; the limit is "
                f"{_MOST_WITH_HYPERPRIOR}. Use Litterman(conjugate=True)."
            )
        return marginal(parameters.design, parameters.plain)

    def _graph(self, data: Observations, parameters: Parameters) -> "pm.Model":
        from bayests.models.var import graph

        assert isinstance(parameters, VarParameters)
        return graph.build(data, parameters, self._noise)

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm:
        from bayests.models.errors.graph import ScalesForm
        from bayests.models.var import graph

        assert isinstance(parameters, VarParameters)
        return (ScalesForm if self._noises else graph.VARForm)(self, data, parameters)

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        assert isinstance(parameters, VarParameters)
        self._check_room(data, settings)
        if settings.sampler != "nuts":
            own = Parameters({name: parameters.own[name] for name in self._noise.ranges})
            scales = sampler.ScaleLaw(self._noise, own.layout()) if self._noises else None
            return sampler.sample(parameters.design, settings, scales)
        from bayests.models.var import graph

        return self._sample_graph(data, parameters, graph.layout(parameters), settings)

    def _matrices(self, draws: Draws) -> tuple[Floats, Floats, Floats]:
        size, n = draws["cov"].shape[:2]
        none = np.empty((size, n, 0))
        intercept = draws["intercept"][..., None] if self.constant else none
        C = np.concatenate([intercept, draws.get("beta", none)], axis=2)
        return draws.get("coefs", np.empty((size, 0, n, n))), C, draws["cov"]
