"""The GARCH family: a volatility sigma that is a function of past errors.

    y_t = mean_t + e_t,    e_t = sigma_t z_t,    z_t of mean 0 and variance 1

    arch, garch:  sigma_t^2 = omega + alpha e^2 + beta sigma^2
    gjr:          sigma_t^2 = omega + (alpha + gamma [e < 0]) e^2 + beta sigma^2
    tgarch:       sigma_t   = omega + (alpha + gamma [e < 0]) |e| + beta sigma
    egarch:   log sigma_t^2 = omega + alpha (|z| - sqrt(2 / pi)) + gamma z + beta log sigma^2

On the right, e and z are summed over p lags and sigma over q, and regressors may add to omega. An
error that is rounded or missing enters by its expected news: see `garch.kernels.recursion`.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayests._limits import ORDER, check_size
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Default, Parameters, Range
from bayests.core.region import Inequality
from bayests.data.observations import Observations
from bayests.errors import InputError, check_choice, check_number
from bayests.models.garch.kernels.forecast import news_impact, run_ahead, volatilities
from bayests.models.garch.kernels.intervals import MEAN_SIZE
from bayests.models.garch.kernels.likelihood import Returns, log_likelihood
from bayests.models.garch.kernels.recursion import (
    ALPHA,
    INITIAL,
    NU,
    OMEGA,
    POWERS,
    SKEW,
    Recursion,
    cells_of,
)
from bayests.models.garch.kernels.shock_draws import draw_shocks, sizes
from bayests.models.garch.laws import SkewedStudentLaw
from bayests.models.returns.model import ReturnsModel
from bayests.models.returns.variance import COEFS, VarianceRegressors
from bayests.priors import Beta, Gamma, HalfNormal, Normal, Stationary, Uniform
from bayests.priors.joint import Anchored
from bayests.results.laws import StudentLaw
from bayests.results.prediction import Law, NormalLaw, Prediction
from bayests.samplers.target import Likelihood

_SHOCKS = {
    "normal": {},
    "student": {"nu": Range(2.0)},
    "skewed-student": {"nu": Range(2.0), "skew": Range(-1.0, 1.0)},
}
EXPECTED_NEWS = (
    "As an approximation, a return that is rounded or missing moves the later volatility by its "
    "expected effect, given what is known of it."
)
_NOTHING = np.empty((0, 0))
_COLLAPSED = 1e-30


@dataclass(frozen=True, repr=False)
class GARCH(ReturnsModel):
    """A model of returns whose variance answers to past errors. Its state is ``volatility``.

    It takes returns in any units, or prices with ``transform="log-return"``. Except in EGARCH, the
    priors of ``alpha``, ``gamma`` and ``beta`` are cut jointly to where the variance is positive
    and the persistence below 1. docs/garch.md has the equations and the default priors.

    Parameters
    ----------
    p
        The lags of the errors: the length of ``alpha`` and ``gamma``, which are numbers if it is 1.
    q
        The lags of the volatility, and likewise the length of ``beta``. ARCH has none.
    kind
        ``"arch"``, ``"garch"``, or with the asymmetry ``gamma``: ``"gjr"``, ``"tgarch"`` or
        ``"egarch"``.
    errors
        ``"normal"``, ``"student"`` with ``nu``, or ``"skewed-student"`` with ``nu`` and ``skew``.
    mean
        ``"zero"``, ``"constant"``, ``"ar"``, ``"regression"`` or a `Mean`.
    initial
        The volatility of the first modelled return. By default the recursion starts a step
        earlier, from the root mean square of the training returns about their least-squares mean.
    variance_regressors
        The columns of ``X`` that add to ``omega``, with the coefficients ``variance_coefs``.
        Except in EGARCH, neither they nor their coefficients may be negative.
    tick
        The step to which the input is rounded, or 0 if it is not. By default it is found from the
        training data. A rounded value counts as an interval.
    stale
        Which repeated prices count as missing: ``"always"``, ``"never"``, or under ``"auto"`` those
        on days when the market was closed and those that the tick cannot explain.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")["dax"].iloc[-500:]
    >>> fit = bt.GARCH(errors="student", transform="log-return").fit(prices, seed=1)
    """

    p: int = 1
    q: int = 1
    kind: str = "garch"
    errors: str = "normal"
    initial: float | None = field(default=None, kw_only=True)

    samplers = ("metropolis", "nuts")

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, POWERS)
        check_choice("errors", self.errors, _SHOCKS)
        self._set("p", check_size("p", self.p, ORDER))
        self._set("q", check_size("q", self.q, ORDER, minimum=0))
        if self.kind == "arch":
            if self.q > 1:
                raise InputError(f'ARCH has no beta. For q={self.q}, use kind="garch".')
            self._set("q", 0)
        if self.initial is not None:
            self._set("initial", check_number("initial", self.initial))
            if self.initial <= 0:
                raise InputError(f"initial is a volatility, so it cannot be {self.initial}.")
        super().__post_init__()
        beta: Any = self.priors.get("beta", 1)
        if self._power and self.priors.get("omega") == 0 and not np.any(beta):
            raise InputError("omega and beta cannot both be fixed at 0: the variance could vanish.")
        own = self._own_defaults(1.0)  # The constraints do not depend on the data.
        self._constrained(Parameters.resolve(self._own_ranges(), own, self.priors))

    @property
    def _variance(self) -> VarianceRegressors:
        return VarianceRegressors(tuple(self.variance_regressors), in_logs=not self._power)

    @property
    def _power(self) -> int:
        return POWERS[self.kind]

    def _own_ranges(self) -> dict[str, Range]:
        if self._power:
            omega = NON_NEGATIVE if self.q else POSITIVE
            alpha = beta = NON_NEGATIVE
        else:
            omega, alpha = Range(slopes="beta" if self.q else None), REAL
            beta = Range(-1.0, 1.0) if self.q == 1 else Range(joint=Stationary)
        ranges = {"omega": omega, "alpha": alpha}
        if self.kind not in ("arch", "garch"):
            ranges["gamma"] = REAL
        if self.q:
            ranges["beta"] = beta
        return ranges | _SHOCKS[self.errors]

    def _ranges(self) -> dict[str, Range]:
        return self._own_ranges() | self._regression_ranges()

    def _own_defaults(self, noise: float) -> dict[str, Default]:
        p, q, level = self.p, max(self.q, 1), noise**self._power
        news = {"error_lag": range(1, p + 1)} if p > 1 else {}
        memory = {"volatility_lag": range(1, q + 1)} if q > 1 else {}
        defaults = {
            "omega": Default(HalfNormal(level), (0.07 if self.q else 0.7) * level),
            "alpha": Default(HalfNormal(0.5 / p), (0.08 if self.q else 0.3) / p, coords=news),
            "gamma": Default(Normal(0, 0.5 / p), 0.0, 0.1 / p, coords=news),
            "beta": Default(Beta(1, q) if q > 1 else Uniform(0, 1), 0.85 / q, coords=memory),
            "nu": Default(Gamma(2, 0.1), 8.0),
            "skew": Default(Uniform(-1, 1), 0.0, 0.3),
        }
        if self._power:  # They trade off along a straight ridge, which often runs into a bound.
            ridge = ("omega", "alpha", "gamma", "beta")
            return {k: replace(d, plain=k in ridge) for k, d in defaults.items()}
        level = 2 * math.log(noise)
        defaults["omega"] = Default(Normal(level, 2), level, 0.5)
        if self.q:
            defaults["omega"] = Default(Anchored(level, Normal(0, 0.5)), 0.15 * level, 0.05)
        if p > 1:  # Later lags often take back part of the first.
            defaults["alpha"] = Default(Normal(0, 0.5), 0.2 / p, 0.1 / p, coords=news)
        if q > 1:
            defaults["beta"] = Default(Stationary(), 0.85 * np.eye(q)[0], coords=memory)
        return defaults

    def _defaults(self, data: Observations) -> dict[str, Default]:
        noise = self._noise(data)
        return self._own_defaults(noise) | self._regression_defaults(data, noise**self._power)

    def _notes(self, data: Observations) -> list[str]:
        quotes = self._quotes(data)[0]
        return super()._notes(data) + ([] if quotes.exact else [EXPECTED_NEWS])

    def _constrained(self, parameters: Parameters) -> Parameters:
        """Keep the variance positive, and the persistence under normal shocks below 1."""
        if not self._power:
            return parameters
        size, uneven = 1.0 if self._power == 2 else MEAN_SIZE, "gamma" in parameters.own
        words = "alpha + gamma / 2" if uneven else "alpha"
        words = words if self._power == 2 else f"sqrt(2 / pi) ({words})"
        weights = {"alpha": size, "gamma": size / 2, "beta": 1.0}
        inequalities = [Inequality(weights, 1.0, f"{words}{' + beta' * bool(self.q)} < 1")]
        for lag in np.eye(self.p) if uneven else ():
            both = dict.fromkeys(["alpha", "gamma"], -lag.squeeze())
            inequalities.append(Inequality(both, 0.0, "alpha + gamma > 0"))
        return parameters.subject_to(inequalities)

    def _parameters(self, data: Observations) -> Parameters:
        return self._constrained(super()._parameters(data))

    def _returns(self, data: Observations) -> Returns:
        """Lay the data out for the kernels, from the first return that is not taken as given."""
        p, k, first = self.p, self._conditioned(data), ALPHA
        slots = {
            "omega": [OMEGA],
            "alpha": range(first, first + p),
            "gamma": range(first + p, first + 2 * p),
            "beta": range(first + 2 * p, first + 2 * p + self.q),
            "nu": [NU],
            "skew": [SKEW],
        }
        system = np.zeros(first + 2 * p + self.q)
        system[NU], system[INITIAL] = np.inf, self.initial or self._noise(data)
        quotes, (y, design) = self._quotes(data)[0], self._per_step(data)
        seen, spans = quotes.seen[k:], quotes.spans[k:]
        return Returns(
            y[k:].copy(),
            np.array(design[k:].T, order="C"),
            self._variance.design(data)[:, k:].copy(),
            seen & ~quotes.rounded[k:],
            cells_of(spans, quotes.bounds[k:]),
            -0.5 * float(np.log(spans[seen]).sum()),
            Recursion(self._power, p, self.q, self.initial is not None),
            system,
            np.array([slot for name in self._own_ranges() for slot in slots[name]]),
        )

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(log_likelihood, self._returns(data), restarts=1)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.garch.distribution import GARCHReturns

        quotes, k = self._quotes(data)[0], self._conditioned(data)
        outside = replace(self._mean_given(data.regressors.names), lags=0)
        drivers = self._variance.design(data)[:, k:].T
        GARCHReturns(
            "y",
            **{name: variables[name] for name in self._own_ranges()},
            kind=self.kind,
            initial=self.initial or self._noise(data),
            presample=self.initial is None,
            mean=outside._symbolic(outside._design(data)[k:], variables),
            ar=variables.get("ar", ()),
            before=quotes.y[:k],
            drive=(drivers * variables[COEFS]).sum(axis=1) if drivers.size else 0.0,
            spans=quotes.spans[k:],
            rounding=quotes.bounds[k:],
            observed=quotes.y[self._counted(data)],
            dims="time",
        )

    def _inputs(self, data: Observations, draws: Draws) -> tuple[Floats, Floats, Returns]:
        """Give the systems and the regressions' coefficients of the draws, and the data."""
        returns = self._returns(data)
        systems = np.tile(returns.system, (len(draws["omega"]), 1))
        systems[:, returns.slots] = np.column_stack([draws[name] for name in self._own_ranges()])
        return systems, self._coefficients(draws), returns

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        inputs, seen = self._inputs(data, draws), origins - self._conditioned(data)
        nu, skew = inputs[0][:, NU], inputs[0][:, SKEW]
        mean = self._mean_ahead(data, draws, origins, horizon)
        drive = self._variance.ahead(data, draws, origins, horizon)
        stretch = np.sqrt(self._quotes(data)[0].steps[origins])
        z = draw_shocks(nu, skew, (len(origins), horizon, len(nu)), rng)
        ahead = *inputs, seen, z.T.copy(), drive, stretch
        sigma = run_ahead(*ahead, _NOTHING, _NOTHING)[0].T.copy()
        # On returns that a draw was not fitted to, EGARCH can feed on itself: a smaller sigma, a
        # larger z, a smaller sigma. Such a draw gives no density to what follows, but not NaN.
        sigma = np.fmax(sigma, _COLLAPSED * inputs[2].system[INITIAL])
        sigma[:, 0] *= stretch[:, None]

        def later(h: int, targets: Floats) -> Floats:
            centre, weights = mean.target(h, data.transform.differenced)
            gaps = targets[:, None] - centre
            estimates = run_ahead(*ahead, weights, gaps)[1]
            return np.where(np.isnan(estimates) & ~np.isnan(gaps), -np.inf, estimates)

        centre, sd = mean.expected[:, 0], sigma[:, 0]
        first: Law = NormalLaw(centre, sd)
        if self.errors == "student":
            first = StudentLaw.with_sd(centre, sd, nu)
        elif self.errors != "normal":
            first = SkewedStudentLaw.with_moments(centre, sd, nu, skew)
        with np.errstate(over="ignore", invalid="ignore"):
            return Prediction(mean.paths(sigma * z), first, later)

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        return {"volatility": self._volatility(data, draws, rng)}

    def _volatility(self, data: Observations, draws: Draws, rng: Rng) -> Floats:
        return volatilities(*self._inputs(data, draws))

    def _volatility_ahead(self, data: Observations, draws: Draws, horizon: int, rng: Rng) -> Floats:
        inputs = systems, _, returns = self._inputs(data, draws)
        size, end = (1, horizon, len(systems)), np.array([len(returns.y)])
        z = draw_shocks(systems[:, NU], systems[:, SKEW], size, rng)
        drive = self._variance.ahead(data, draws, np.array([len(data.y)]), horizon)
        return run_ahead(*inputs, end, z.T.copy(), drive, np.ones(1), _NOTHING, _NOTHING)[0][..., 0]

    def _persistence(self, draws: Draws) -> Floats:
        n = len(draws["omega"])
        alpha, gamma, beta = (
            draws.get(name, np.zeros(n)).reshape(n, -1).sum(axis=1)
            for name in ("alpha", "gamma", "beta")
        )
        if not self._power:
            return beta
        law = draws.get("nu", np.full(n, np.inf)), draws.get("skew", np.zeros(n))
        whole, negative = sizes(*law, self._power)
        return alpha * whole + gamma * negative + beta

    def _news_impact(self, data: Observations, draws: Draws, shocks: Floats) -> Floats:
        systems, _, returns = self._inputs(data, draws)
        if self.variance_regressors:
            systems[:, OMEGA] += draws[COEFS] @ self._variance.typical(data)
        return news_impact(systems, returns.form, self._noise(data), shocks)
