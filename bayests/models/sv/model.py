"""Stochastic volatility.

    y_t = mean_t + exp((h_t + variance_coefs . x_t) / 2) e_t
    h_{t+1} = mu + phi (h_t - mu) + sigma eta_{t+1},    h_1 from the stationary law

The error e_t is a standard normal z_t, or z_t times the random scale that makes it Student with
variance 1. With leverage, z_t and eta_{t+1} have the correlation rho. The path h cannot be
integrated out, so a fit keeps its last value, from which forecasts start.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from scipy import special

from bayests._random import stream
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.marginal import Marginal
from bayests.core.parameters import POSITIVE, REAL, Default, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.data.observations import Observations
from bayests.errors import DataWarning, check_choice, check_flag, warn
from bayests.models.returns.model import ReturnsModel
from bayests.models.sv import sampler
from bayests.models.sv.forecast import (
    NEXT,
    SEEN,
    MixtureLaw,
    VolatilityDynamics,
    estimated_likelihood,
    follow,
    laws_of,
    starts_at,
)
from bayests.models.sv.kernels.forecast import Starts, log_density_ahead, simulate
from bayests.models.sv.kernels.likelihood import SVData
from bayests.priors import Beta, Gamma, HalfNormal, Normal
from bayests.results.fit import Fit
from bayests.results.prediction import Prediction
from bayests.samplers.settings import Samples, Settings

_CORRELATION = Range(-1.0, 1.0)


@dataclass(frozen=True, repr=False)
class StochasticVolatility(ReturnsModel):
    """Returns whose log variance ``h`` is a hidden AR(1).

    ``mu`` is the mean of h, ``phi`` its persistence and ``sigma`` the sd of its steps. With s the
    size of the returns about their mean, the default priors are ``mu ~ Normal(2 log s, 2)``,
    ``phi ~ Beta(20, 1.5, lower=-1)``, ``sigma ~ HalfNormal(1)``, ``nu ~ Gamma(2, 0.1)`` above 2 and
    ``rho ~ Beta(4, 4, lower=-1)``.

    Parameters
    ----------
    errors
        ``"normal"``, or ``"student"`` with ``nu`` degrees of freedom. Both have variance 1.
    leverage
        Whether a return's shock has a correlation ``rho`` with the next step of h.
    store_states
        Keep the sampler's whole path of h for every draw, at 8 bytes a value. By default
        `Fit.states` draws the paths again when it is asked.
    mean
        ``"zero"``, ``"constant"``, ``"ar"``, ``"regression"`` or a `Mean`.
    variance_regressors
        The columns of ``X`` that add to the log variance, each less its training mean. Their
        coefficients are ``variance_coefs``.
    tick, stale
        How rounded and repeated prices are read, as for `GARCH`.
    transform, priors
        See `Model`. For prices, use ``transform="log-return"``.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> fit = bt.StochasticVolatility(transform="log-return").fit(prices, seed=1)
    """

    errors: str = "normal"
    leverage: bool = False
    store_states: bool = field(default=False, kw_only=True)

    samplers = ("gibbs", "nuts")

    def __post_init__(self) -> None:
        check_choice("errors", self.errors, ("normal", "student"))
        check_flag("leverage", self.leverage)
        check_flag("store_states", self.store_states)
        super().__post_init__()

    def _ranges(self) -> dict[str, Range]:
        ranges = {"mu": REAL, "phi": _CORRELATION, "sigma": POSITIVE}
        ranges |= {"nu": Range(2.0)} if self.errors == "student" else {}
        ranges |= {"rho": _CORRELATION} if self.leverage else {}
        return ranges | self._regression_ranges()

    def _defaults(self, data: Observations) -> dict[str, Default]:
        level = 2 * math.log(self._noise(data))
        return {
            "mu": Default(Normal(level, 2), level - 0.3, 0.7),
            "phi": Default(Beta(20, 1.5, lower=-1), 0.95, 0.06),
            "sigma": Default(HalfNormal(1), 0.2, 0.16),
            "nu": Default(Gamma(2, 0.1), 12, 10),
            "rho": Default(Beta(4, 4, lower=-1), -0.1, 0.4),
            **self._regression_defaults(data),
        }

    def _check(self, data: Observations) -> None:
        super()._check(data)
        y, noise = self._observed(data)[self._counted(data)], self._noise(data)
        y = y[y != 0]
        values, counts = np.unique(np.round(y / noise, 9), return_counts=True)
        runner_up, most = np.sort(np.append(counts, 0))[-2:]
        tied = values[counts.argmax()] * noise
        if most >= max(10, 0.02 * y.size, 5 * runner_up) and abs(tied - y.mean()) < noise / 2:
            warn(
                f"{most} of the returns in {data.name} are all {tied + 0.0:.3g}, to within "
                "rounding. If they were zeros before a mean was taken off, they will pass for days "
                "of almost no volatility. Give the returns with their exact zeros, or set these "
                "to NaN.",
                DataWarning,
            )

    def _likelihood(self, data: Observations) -> NoReturn:
        raise NotImplementedError("The likelihood of stochastic volatility has no closed form.")

    def _series(self, data: Observations) -> SVData:
        quotes, (y, design) = self._quotes(data)[0], self._per_step(data)
        seen, after = self._counted(data), ((0, 0), (0, 1))
        rounded = np.flatnonzero(quotes.rounded & seen)
        return SVData(
            np.append(y * seen, 0.0),
            np.append(seen, 0.0),
            np.pad(design.T, after).copy(),
            np.pad(self._variance.design(data), after).copy(),
            rounded,
            quotes.bounds_per_step[rounded],
            self.errors == "student",
            bool(self.leverage),
        )

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.sv.graph import observe

        observe(self, data, variables)

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm:
        from bayests.models.sv.graph import VolatilityForm

        return VolatilityForm(self, data, parameters)

    def _after_last(self, data: Observations) -> int:
        """Give the position after the last return that is not NaN, or that ends a gap."""
        return int(np.flatnonzero(~np.isnan(data.y) | self._counted(data))[-1]) + 1

    def _kept_times(self, data: Observations) -> range:
        """Give the positions at which a fit needs h."""
        after = self._after_last(data)
        return range(len(data.y) + 1) if self.store_states else range(after, after + 1)

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        times, layout = self._kept_times(data), parameters.layout()
        if settings.sampler == "gibbs":
            samples = sampler.sample(self._series(data), layout, settings, times)
            return self._with_paths(samples, data, samples.latent["h"])
        from bayests.samplers import nuts

        samples = nuts.sample(self._graph(data, parameters), layout, settings, ("h", "h_ahead"))
        paths = np.dstack([samples.latent["h"], samples.latent["h_ahead"]])
        return self._with_paths(samples, data, paths[..., times])

    def _with_paths(self, samples: Samples, data: Observations, paths: Floats) -> Samples:
        """Attach what a fit stores, from h (chain, draw, time) at the `_kept_times`."""
        after = self._after_last(data)
        last = paths[..., after - self._kept_times(data).start].copy()
        latent = {NEXT: last, SEEN: np.full(last.shape, after)}
        return samples._replace(
            latent=latent | ({"h": paths[..., :-1]} if self.store_states else {})
        )

    def _make_fit(
        self, data: Observations, parameters: Parameters, samples: Samples, record: dict[str, Any]
    ) -> Fit:
        stored = {NEXT, SEEN, "h"} if self.store_states else {NEXT, SEEN}
        if samples.latent.keys() != stored:  # Every parameter is fixed, or the draws are a user's.
            shape, times = (record["chains"], record["draws"]), self._kept_times(data)
            draws = super()._make_fit(data, parameters, samples, record)._draws()
            paths = self._paths(data, draws, times, stream(record["seed"], "latent"))
            samples = self._with_paths(samples, data, paths.reshape(*shape, -1))
        return super()._make_fit(data, parameters, samples, record)

    def _paths(self, data: Observations, draws: Draws, times: range, rng: Rng) -> Floats:
        return sampler.paths_at(self._series(data), self._values(draws), times, rng)

    def _values(self, draws: Draws) -> Floats:
        """Give the parameters (draw, entry) in the kernels' order."""
        return np.column_stack([draws[name] for name in self._ranges()])

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        if self.store_states:
            return {"h": draws["h"]}
        return {"h": self._paths(data, draws, range(len(data.y)), rng)}

    def _dynamics(self, data: Observations, draws: Draws) -> VolatilityDynamics:
        (y, design), quotes = self._per_step(data), self._quotes(data)[0]
        returns = y, quotes.bounds_per_step, self._counted(data), quotes.steps[:-1]
        regressions = design, self._variance.design(data).T, self._coefficients(draws)
        return VolatilityDynamics(laws_of(draws), *returns, *regressions)

    def _starts(self, data: Observations, draws: Draws, origins: Ints, rng: Rng) -> Starts:
        return starts_at(self._dynamics(data, draws), draws, origins, rng)

    def _marginal(self, data: Observations) -> Marginal:
        parameters = self._parameters(data.training)

        def estimate(vectors: Floats, rng: Rng) -> Floats:
            return estimated_likelihood(self._dynamics(data, parameters.named(vectors)), rng)

        return Marginal(parameters, estimate, estimated=True)

    def _advance(
        self, data: Observations, draws: Draws, seen: int, rng: Rng
    ) -> tuple[Floats, Draws]:
        start, after = int(draws[SEEN][0]), self._after_last(data)
        log_weights, path = follow(self._dynamics(data, draws), draws[NEXT], start, rng)
        states = {NEXT: path[:, after - start], SEEN: np.full(len(path), after)}
        if self.store_states:
            states["h"] = np.hstack([draws["h"][:, :start], path[:, :-1]])
        return log_weights, states

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        # A stream for each use, since the numbers that the filter takes depend on later returns.
        filtering, simulating, scoring = rng.spawn(3)
        laws, starts = laws_of(draws), self._starts(data, draws, origins, filtering)
        mean = self._mean_ahead(data, draws, origins, horizon)
        shocks, _ = simulate(laws, starts, horizon, simulating)
        scales = np.exp(self._variance.ahead(data, draws, origins, horizon) / 2)
        if (steps := self._quotes(data)[0].steps[origins]).max() > 1:
            scales = scales if scales.size else np.ones(shocks.shape)
            scales[:, 0] *= np.sqrt(steps)[:, None]
        first = MixtureLaw(mean.expected[:, 0], laws, starts)
        if scales.size:
            shocks *= scales
            first = first._replace(starts=starts + 2 * np.log(scales[:, 0, :, None], dtype="f4"))

        def later(h: int, targets: Floats) -> Floats:
            centre, weights = mean.target(h, data.transform.differenced)
            gaps = targets[:, None] - centre
            return log_density_ahead(laws, starts, weights, scales, gaps, scoring)

        return Prediction(mean.paths(shocks), first, later)

    def _volatility(self, data: Observations, draws: Draws, rng: Rng) -> Floats:
        added = self._variance.coefficients(draws) @ self._variance.design(data)
        return np.exp((self._states(data, draws, rng)["h"] + added) / 2)

    def _volatility_ahead(self, data: Observations, draws: Draws, horizon: int, rng: Rng) -> Floats:
        end = np.array([len(data.y)])
        h = simulate(laws_of(draws), self._starts(data, draws, end, rng), horizon, rng)[1]
        if self.variance_regressors:
            h += self._variance.ahead(data, draws, end, horizon)
        return np.exp(h[0].T / 2)

    def _persistence(self, draws: Draws) -> Floats:
        return draws["phi"]

    def _news_impact(self, data: Observations, draws: Draws, shocks: Floats) -> Floats:
        """Give exp(E h_{t+1} / 2), for h_t = mu."""
        mu, _, sigma, tail, rho = laws_of(draws).T[..., None]
        z = shocks * np.exp(-mu / 2)
        if self.errors == "student":  # Part of a large shock is put down to its scale.
            z *= special.poch(1.5 + 0.5 / tail, 0.5) * np.sqrt(2 * tail / (1 + tail * z**2))
        return np.exp((mu + sigma * rho * z) / 2)
