"""The threshold autoregression. A variable z, by default the series itself, sets the regime.

    y_t = intercept[k] + sum_l ar[k, l] y_{t-l} + N(0, sigma[k]^2)
    if  threshold[k - 1] < z_{t - delay} <= threshold[k]

The likelihood is conditional on as many values as the longest lag or delay. The prior of the
thresholds is cut to where each regime holds its least share of the training values of z.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayests._limits import ORDER, check_numbers, check_size
from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.core.model import Model
from bayests.core.parameters import POSITIVE, REAL, Default, Parameters, Range
from bayests.core.region import Inequality, increasing
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_count, check_probability
from bayests.models.regimes.autoregression import Ahead, end_to_end, lagged, places
from bayests.models.regimes.kernels import threshold
from bayests.models.regimes.threshold_fit import SETARFit
from bayests.models.returns.mean import Mean
from bayests.priors import DiscreteUniform, HalfNormal, Normal, Prior, Uniform
from bayests.results.prediction import Prediction
from bayests.samplers.target import Likelihood


@dataclass(frozen=True, repr=False)
class SETAR(Model[SETARFit]):
    """An autoregression whose coefficients change at thresholds. Its fit is a `SETARFit`.

    Its parameters are ``intercept``, ``ar`` and ``sigma`` for each regime, ``threshold`` in the
    units of the transformed series, and ``delay``. As ever a number fixes one, as in
    ``priors={"threshold": 3.25, "delay": 2}``. docs/regimes.md has the default priors.

    Parameters
    ----------
    order
        The number of lags. By default the delay is unknown, from 1 to this.
    regimes
        2 or 3.
    least_share
        The least share of the data in each regime.
    variable
        A column of ``X`` to set the regime in place of the series. Its delay may be 0.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.SETAR(order=2, transform="log").fit(bt.datasets.load("lynx"), seed=1)
    """

    order: int = 1
    regimes: int = 2
    _: KW_ONLY
    least_share: float = 0.15
    variable: str | None = None

    def __post_init__(self) -> None:
        self._set("order", check_size("order", self.order, ORDER))
        if check_count("regimes", self.regimes) not in (2, 3):
            raise InputError(f"regimes must be 2 or 3, not {self.regimes}.")
        self._set("regimes", int(self.regimes))
        self._set("least_share", check_probability("least_share", self.least_share))
        if self.least_share * self.regimes >= 1:
            raise InputError(f"{self.regimes} regimes cannot each hold {self.least_share:.0%}.")
        if not isinstance(self.variable, str | None):
            raise InputError(f"variable must name a column of X, not {self.variable!r}.")
        super().__post_init__()
        if self.variable is None and self._delays.start == 0:
            raise InputError("A value cannot set its own regime: delay must be at least 1.")

    @property
    def samplers(self) -> tuple[str, ...]:  # type: ignore[override]
        """Gibbs alone crosses the steps that unknown thresholds and delays put in the density."""
        known = len(self._delays) == 1 and not isinstance(
            self.priors.get("threshold"), Prior | None
        )
        return ("gibbs", "metropolis", "nuts") if known else ("gibbs",)

    @property
    def _delay(self) -> Any:
        return self.priors.get("delay", DiscreteUniform(1, self.order) if self.order > 1 else 1.0)

    @property
    def _delays(self) -> range:
        if isinstance(self._delay, DiscreteUniform):
            return range(self._delay.lower, self._delay.upper + 1)
        return range(int(self._delay), int(self._delay) + 1)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        lags = {} if self.variable is None else {self.variable: self._delays.start}
        return replace(super().traits, takes_missing=False, regressor_lags=lags)

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(self.traits.regressor_lags)

    def _ranges(self) -> dict[str, Range]:
        own = {"intercept": REAL, "ar": REAL, "sigma": POSITIVE}
        return own | {"threshold": REAL, "delay": Range(joint=DiscreteUniform)}

    def _conditioned(self, data: Observations) -> int:
        return max(self.order, self._delays[-1])

    def _setter(self, data: Observations) -> Floats:
        """Give the variable that sets the regime, row for row with ``data.y``."""
        return data.y if self.variable is None else data.X[:, 0]

    def _reference(self, data: Observations) -> tuple[Floats, int]:
        """Give the training values of that variable in order, and the fewest in a regime."""
        z = np.sort(self._setter(data.training))
        return z, math.ceil(self.least_share * len(z) - 1e-9)

    def _even_cuts(self, data: Observations) -> Floats:
        """Give thresholds that share the training data as evenly as their ties allow."""
        z, least = self._reference(data)
        gaps, cuts, start = np.flatnonzero(np.diff(z)) + 1, [], 0
        for left in range(self.regimes - 1, 0, -1):
            open_ = gaps[(gaps >= start + least) & (gaps <= len(z) - left * least)]
            if not open_.size:
                raise DataError(
                    f"{self.variable or data.name} has too few distinct values to give each of "
                    f"{self.regimes} regimes {self.least_share:.0%}. Lower least_share or regimes."
                )
            start = open_[np.abs(open_ - start - (len(z) - start) / (left + 1)).argmin()]
            cuts.append((z[start - 1] + z[start]) / 2)
        return np.array(cuts)

    def _check(self, data: Observations) -> None:
        rows, needed = len(data.y) - self._conditioned(data), self.regimes * (self.order + 1)
        if rows < needed:
            raise DataError(
                f"Too short: {self.regimes} regimes of order {self.order} need {needed} values "
                f"after the first {self._conditioned(data)}, and {data.name} has {max(rows, 0)}."
            )
        z, least = self._reference(data)
        if not isinstance(fixed := self.priors.get("threshold"), Prior | None):
            held = np.diff([0, *np.searchsorted(z, np.ravel(fixed), side="right"), len(z)])
            if len(held) == self.regimes and held.min() < least:
                raise DataError(
                    f"A threshold of {fixed} leaves regime {held.argmin()} {max(held.min(), 0)} of "
                    f"the {len(z)} values, which run from {z[0]:.4g} to {z[-1]:.4g} once "
                    "transformed. Move it, or lower least_share."
                )
        self._parameters(data)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        y, (z, least) = data.y, self._reference(data)
        estimate, error, noise = Mean(self.order)._least_squares(data, self._counted(data))
        regimes, cuts = {"regime": range(self.regimes)}, self._even_cuts(data)
        lags, span = regimes | {"lag": range(1, self.order + 1)}, (z[least - 1], z[-least])
        width = np.hypot(2 * y.std(), y.mean() * np.sqrt(self.order))
        above = {"boundary": range(1, self.regimes)} if self.regimes > 2 else {}
        return {
            "intercept": Default(
                Normal(y.mean(), width), estimate[0], 3 * error[0], coords=regimes
            ),
            "ar": Default(Normal(0, 1), estimate[1:], 3 * error[1:], coords=lags),
            "sigma": Default(HalfNormal(2.5 * noise), noise, 0.5 * noise, coords=regimes),
            "threshold": Default(Uniform(*span), cuts.squeeze(), coords=above),
            "delay": Default(self._delay, float(self._delays[len(self._delays) // 2])),
        }

    def _parameters(self, data: Observations) -> Parameters:
        parameters, (z, least) = super()._parameters(data), self._reference(data)
        shape, words = parameters.own["threshold"].default.shape, "a least share in each regime"
        constraints = increasing("threshold", shape) if shape else []
        for k, unit in enumerate(np.eye(self.regimes - 1).reshape(-1, *shape), start=1):
            constraints.append(Inequality({"threshold": -unit}, -z[k * least - 1], words))
            constraints.append(
                Inequality({"threshold": unit}, z[(k - self.regimes) * least], words)
            )

        def allowed(draws: Draws) -> Bools:
            below = np.searchsorted(z, end_to_end(draws, ["threshold"]), side="right")
            return (np.diff(below, prepend=0, append=len(z)) >= least).all(axis=1)

        return parameters.subject_to(constraints, allowed)

    def _sorted(self, data: Observations) -> threshold.Sorted:
        start, training, z = self._conditioned(data), data.training, self._setter(data)
        shape = {"delays": len(self._delays), "rows": len(z), "moments": (self.order + 2) ** 2}
        check_numbers("the running sums", shape, "Fix the delay, or lower the order.")
        centre = float(training.y.mean())
        rows = lagged(data.y - centre, self.order, start).T
        keys = np.array([z[start - delay : len(z) - delay] for delay in self._delays])
        sums = np.zeros((len(keys), len(rows) + 1, self.order + 2, self.order + 2))
        for own, ranked in zip(sums, rows[keys.argsort(kind="stable")], strict=True):
            np.cumsum(ranked[:, :, None] * ranked[:, None], axis=0, out=own[1:])
        return threshold.Sorted(
            np.sort(keys),
            sums,
            centre,
            places(self.regimes, self.order, [True] * 3),
            self._delays.start,
            *self._reference(data),
            Mean(self.order)._least_squares(training, self._counted(training)).noise,
        )

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(
            threshold.log_likelihood, self._sorted(data), threshold.update, most_steps=3
        )

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.regimes.threshold_distribution import ThresholdAR

        start = self._conditioned(data)
        ThresholdAR(
            "y",
            **variables,
            before=data.y[:start],
            outside=None if self.variable is None else self._setter(data),
            shares=self._reference(data),
            observed=data.y[start:],
            dims="time",
        )

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        times = np.arange(self._conditioned(data), len(data.y))
        z = self._setter(data)[times - draws["delay"].astype(int)[:, None]]
        return {"regime": (z > end_to_end(draws, ["threshold"]).T[..., None]).sum(axis=0)}

    def _chooser(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int
    ) -> Callable[[int, Floats], Floats]:
        """Give the ``rows_at`` of `Ahead`."""
        memory, cuts = self._conditioned(data), end_to_end(draws, ["threshold"])
        rows = np.dstack([draws["intercept"], draws["ar"], draws["sigma"]])
        each, back = np.arange(len(rows)), memory - draws["delay"].astype(int)
        outside = None
        if self.variable is not None:
            given = data.X_ahead(origins - memory, memory + horizon)[..., 0]
            outside = np.broadcast_to(given, (*given.shape[:2], len(rows)))

        def rows_at(k: int, y: Floats) -> Floats:
            z = (y if outside is None else outside)[:, back + k, each]
            return rows[each, (z[..., None] > cuts).sum(axis=-1)]

        return rows_at

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        chooser, summed = self._chooser(data, draws, origins, horizon), data.transform.differenced
        ahead = Ahead.after(data.y, origins, self._conditioned(data), chooser)
        z = rng.standard_normal((len(origins), horizon, len(draws["delay"])))

        def later(h: int, targets: Floats) -> Floats:
            if self.variable is None and h > self._delays.start:
                return ahead.log_density(z[:, :h], summed, targets)
            return ahead.law(z[:, :h].shape, summed).log_density(targets[:, None])

        return Prediction(ahead.run(z), ahead.law(z[:, :1].shape, summed), later)
