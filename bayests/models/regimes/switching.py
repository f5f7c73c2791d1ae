"""Markov-switching autoregressions. The regime s_t is a hidden Markov chain.

    mean form:       y_t - mean[s_t] = sum_l ar_l (y_{t-l} - mean[s_{t-l}]) + N(0, sigma^2)
    intercept form:  y_t = intercept[s_t] + sum_l ar_l y_{t-l} + N(0, sigma^2)

Any regressors add coefs . x_t on the right. ``ar``, ``coefs`` and ``sigma`` may depend on s_t too.
The likelihood is conditional on the first ``order`` values, and the regimes are summed out. With
lags, a missing value cannot be integrated out.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayests._limits import ORDER, REGIMES, check_size, check_states
from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.core.parameters import POSITIVE, REAL, Default, Parameters, Range
from bayests.core.region import increasing
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.data.quotes import Quotes
from bayests.data.regressors import check_names
from bayests.errors import DataError, InputError, check_choice
from bayests.models.regimes.autoregression import Ahead, end_to_end, lagged, places
from bayests.models.regimes.kernels import hmm, switching
from bayests.models.regimes.kernels.switching import SwitchingData
from bayests.models.regimes.switching_fit import MarkovSwitchingFit
from bayests.models.returns.mean import Mean
from bayests.models.returns.model import warn_of_prices
from bayests.models.returns.quoted import QuotedModel
from bayests.priors import Dirichlet, HalfNormal, InverseGamma, Normal, Prior
from bayests.results.laws import NormalMixtureLaw
from bayests.results.prediction import NormalLaw, Prediction
from bayests.samplers.target import Likelihood

_PARTS = ("mean", "ar", "coefs", "variance")
_CELLS = 2_000_000  # origins by draws by states in memory at once


@dataclass(frozen=True, repr=False)
class MarkovSwitching(QuotedModel[MarkovSwitchingFit]):
    """An autoregression that moves between hidden regimes. Its fit is a `MarkovSwitchingFit`.

    Its parameters are ``mean`` or ``intercept``, ``ar``, ``sigma`` and ``transition``, and its
    state is ``regime``, counted from 0. docs/regimes.md has the default priors.

    Parameters
    ----------
    regimes
        The number of regimes.
    order
        The number of lags.
    switching
        What depends on the regime: any of ``"mean"``, ``"variance"``, ``"ar"`` and ``"coefs"``. The
        regimes are numbered in rising order of the first that is named.
    form
        ``"mean"`` is Hamilton's, in which the series jumps to a new regime's mean at once.
        Under ``"intercept"`` it moves there at the pace of the autoregression.
    initial
        The law of the first regime: ``"stationary"`` or ``"uniform"``.
    regressors
        The columns of ``X`` to use, whose coefficients are ``coefs``.
    tick, stale
        How rounded and repeated prices are read, as for `GARCH`. Unless the variance switches,
        neither is looked for.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.MarkovSwitching(regimes=2).fit(bt.datasets.load("hamilton_gnp")["growth"], seed=1)
    """

    regimes: int = 2
    order: int = 0
    _: KW_ONLY
    switching: str | Sequence[str] = ("mean",)
    form: str = "mean"
    initial: str = "stationary"
    regressors: Sequence[str] = ()

    samplers = ("gibbs", "metropolis", "nuts")  # Metropolis alone can stick where a regime empties.

    def __post_init__(self) -> None:
        self._set("regimes", check_size("regimes", self.regimes, REGIMES, minimum=2))
        self._set("order", check_size("order", self.order, ORDER, minimum=0))
        given = self.switching if isinstance(self.switching, list | tuple) else [self.switching]
        parts = tuple(dict.fromkeys(check_choice("switching", part, _PARTS) for part in given))
        if not parts or ("ar" in parts and not self.order):
            raise InputError('switching must name "mean", "variance" or, if there are lags, "ar".')
        self._set("switching", parts)
        self._set("regressors", check_names(self.regressors) or ())
        if "coefs" in parts and not self.regressors:
            raise InputError('switching names "coefs", so regressors= must name columns of X.')
        check_choice("form", self.form, ["mean", "intercept"])
        check_choice("initial", self.initial, ["stationary", "uniform"])
        check_states(self._size, 'Use fewer lags or regimes, or form="intercept".')
        super().__post_init__()
        fixed = self.priors.get("transition")
        steady = self.initial == "stationary" and not isinstance(fixed, Prior | None)
        if steady and not np.isfinite(hmm.stationary(np.array(fixed))).all():
            raise InputError('That transition never returns to regime 0. Use initial="uniform".')

    @property
    def _size(self) -> int:
        """The number of states. Hamilton's form must remember the regime of each lag."""
        remembers = self.form == "mean" and "mean" in self.switching
        return self.regimes ** (1 + remembers * self.order)

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        # A regime of its own variance could shrink onto the zeros.
        return replace(
            super().traits, takes_missing=not self.order, volatility="variance" in self.switching
        )

    def _ranges(self) -> dict[str, Range]:
        lags = {"ar": REAL} if self.order else {}
        lags |= {"coefs": REAL} if self.regressors else {}
        return {self.form: REAL, **lags, "sigma": POSITIVE, "transition": Range(joint=Dirichlet)}

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(self.regressors)

    def _conditioned(self, data: Observations) -> int:
        return self.order

    def _quotes(self, data: Observations) -> list[Quotes]:
        if "variance" in self.switching or (self.tick is not None and self.stale != "auto"):
            return super()._quotes(data)
        stale = "never" if self.stale == "auto" else self.stale
        return replace(self, tick=self.tick or 0, stale=stale)._quotes(data)

    def _check(self, data: Observations) -> None:
        if (usable := self._moved(data).sum()) < 3 * self.regimes:
            raise DataError(
                f"Too short: {self.regimes} regimes need at least {3 * self.regimes} usable "
                f"values, and {data.name} has {usable}."
            )
        if not (self.order or self.regressors) and "mean" not in self.switching:
            warn_of_prices("MarkovSwitching of the variance alone", data, Mean(0))
        self._defaults(data)

    def _moved(self, data: Observations) -> Bools:
        """Mark the values that count, but for any zeros that a variance could shrink onto."""
        return self._counted(data) & ~((data.y == 0) & self.traits.volatility)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        K, rows, quotes = self.regimes, self._counted(data), self._quotes(data)[0]
        mean, p = Mean(self.order, regressors=bool(self.regressors)), self.order
        y, linear = quotes.y[rows], mean._least_squares(quotes.filled, rows, quotes)
        X = data.X[rows] if self.regressors else np.empty((len(y), 0))
        axes = {part: {"regime": range(K)} if part in self.switching else {} for part in _PARTS}
        ar, noise, spread = linear.estimate[1 : p + 1], linear.noise, float(y.std())
        steps, errors = np.linspace(-1, 1, K), 3 * linear.error
        apart = {part: steps * (part == self.switching[0]) for part in _PARTS}
        apart |= {part: np.zeros(()) for part in _PARTS if not axes[part]}

        if self.form == "mean":
            level, prior, reach = y.mean(), Normal(y.mean(), 2 * spread), spread
        else:  # A lag far from zero moves the intercept with its coefficient.
            width = np.hypot(2 * spread, y.mean() * np.sqrt(self.order))
            level, prior, reach = linear.estimate[0], Normal(y.mean(), width), noise
        coefs, units = linear.estimate[p + 1 :], spread / X.std(axis=0)
        if self.regressors:  # So does a regressor.
            level -= float(X.mean(axis=0) @ coefs) * (self.form == "mean")
            prior = Normal(
                prior.mu, np.hypot(prior.sigma, 2.5 * np.linalg.norm(X.mean(axis=0) * units))
            )
        scale = (
            InverseGamma(2, _step_noise(y, noise)) if axes["variance"] else HalfNormal(2.5 * noise)
        )
        lags = axes["ar"] | {"lag": range(1, self.order + 1)}
        weights = np.where(np.eye(K), 8.0, 2.0 / (K - 1))
        square = {"regime": range(K), "next_regime": range(K)}
        return {
            self.form: Default(
                prior, level + 0.7 * reach * apart["mean"], 0.5 * reach, coords=axes["mean"]
            ),
            "ar": Default(
                Normal(0, 0.5), ar + 0.2 * apart["ar"][..., None], errors[1 : p + 1], coords=lags
            ),
            "coefs": Default(
                Normal(0, 2.5 * units.max(initial=0) or 1),
                coefs + 0.3 * units * apart["coefs"][..., None],
                errors[p + 1 :],
                coords=axes["coefs"] | {"regressor": data.regressors.names},
            ),
            "sigma": Default(
                scale, noise * 1.4 ** apart["variance"], 0.4 * noise, coords=axes["variance"]
            ),
            "transition": Default(Dirichlet(weights), weights / 10, coords=square),
        }

    def _parameters(self, data: Observations) -> Parameters:
        parameters = super()._parameters(data)
        name = {"mean": self.form, "variance": "sigma"}.get(self.switching[0], self.switching[0])
        return parameters.subject_to(increasing(name, parameters.own[name].default.shape))

    def _columns(self, data: Observations, y: Floats, centre: float = 0.0) -> Floats:
        """Give ones, and the lags, regressors and value less a centre. Lags before y are 0."""
        columns = lagged(np.append(np.zeros(self.order), y - centre), self.order, self.order).T
        X = np.nan_to_num(data.X - centre) if self.regressors else columns[:, :0]
        return np.hstack([columns[:, :-1], X, columns[:, -1:]])

    def _series(self, data: Observations) -> SwitchingData:
        centre = float(np.nanmean(data.training.y))
        quotes, k = self._quotes(data)[0], self.order
        counted, rounded = quotes.seen[k:], np.flatnonzero(quotes.rounded[k:])
        m, parts = (
            len(data.regressors.names),
            [x for x in _PARTS if x != "coefs" or self.regressors],
        )
        return SwitchingData(
            quotes.per_step(self._columns(data, quotes.y, centre))[k:].T.copy(),
            centre,
            counted.copy(),
            rounded,
            quotes.bounds_per_step[k + rounded],
            -0.5 * float(np.log(quotes.spans[k:][counted]).sum()),
            places(self.regimes, self.order, [part in self.switching for part in parts], m),
            self._size,
            k * (self.form == "mean"),
            self.initial == "stationary",
            {"mean": 0, "ar": 1, "coefs": k + 1, "variance": k + m + 1}[self.switching[0]],
        )

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(switching.log_likelihood, self._series(data), switching.update)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.regimes.switching_distribution import SwitchingAR

        series, quotes = self._series(data), self._quotes(data)[0]
        SwitchingAR(
            "y",
            list(variables.values()),
            series,
            quotes,
            self._columns(data, quotes.y)[:, self.order + 1 : -1],
            dims="time",
        )

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        series, values = self._series(data), end_to_end(draws, self._ranges())
        paths = np.array([switching.draw_states(x, series, rng) for x in values])
        return {"regime": paths % self.regimes}

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        series, values = self._series(data), end_to_end(draws, self._ranges())
        rows, each, K = switching.all_rows(values, series), np.arange(len(values)), self.regimes
        quotes, p, X = (
            self._quotes(data)[0],
            self.order,
            np.nan_to_num(data.X_ahead(origins, horizon)),
        )

        def rows_at(k: int, _: Floats) -> Floats:
            """Give the rows of a step, with the regressors' effect in the intercept."""
            own = rows[each, states[:, k]]
            own[..., 0] += (own[..., p + 1 : -1] * X[:, k]).sum(axis=-1)
            return np.delete(own, np.s_[p + 1 : -1], axis=-1)

        ahead = Ahead.after(quotes.y, origins, p, rows_at)
        # The first return after an origin in a gap covers the earlier steps of the gap too.
        earlier = quotes.before(self._columns(data, quotes.y)[:, :-1])[origins]
        known = np.column_stack([np.ones(len(origins)), ahead.past[:, ::-1]])[:, None]
        regressors = earlier[:, None] + np.dstack([known.repeat(X.shape[2], axis=1), X[:, 0]])
        roots = np.sqrt(quotes.steps[origins, None])
        first = _FirstStep(values, series, rows, origins - self.order, regressors, roots)

        states = np.empty((len(origins), horizon, len(values)), np.int64)
        states[:, 0] = first.each(lambda law: _choose(law.weights, rng))
        for k in range(1, horizon):
            chances = draws["transition"][each, states[:, k - 1] % K]
            states[:, k] = (states[:, k - 1] * K + _choose(chances, rng)) % series.states

        now = rows[each, states[:, 0]]
        shifts = np.zeros(states.shape)
        shifts[:, 0] = np.einsum("ij,idj->id", earlier, now[..., :-1]) / now[..., -1]

        def later(h: int, targets: Floats) -> Floats:  # exact, given the simulated regimes
            centre, slopes = ahead.linearised(shifts[:, :h], data.transform.differenced)
            slopes[:, 0] *= roots
            return NormalLaw(centre, np.linalg.norm(slopes, axis=1)).log_density(targets[:, None])

        z = rng.standard_normal(states.shape)
        z[:, 0] *= roots
        return Prediction(ahead.run(z + shifts), first, later)


@dataclass(frozen=True)
class _FirstStep:
    """The `Law` of the next value: a normal for each state, in blocks of draws to spare memory."""

    values: Floats
    series: SwitchingData
    rows: Floats  # (draw, state, p + 2)
    seen: Ints
    regressors: Floats  # (origin, draw or 1, p + 1)
    roots: Floats  # (origin, 1): of the number of steps that the value covers

    def each(self, answer: Callable[[NormalMixtureLaw], Any]) -> Any:
        size = max(_CELLS // (len(self.seen) * self.series.states), 1)
        if size >= len(self.values):
            return answer(self._whole)
        blocks = (slice(start, start + size) for start in range(0, len(self.values), size))
        return np.hstack([answer(self._law(block)) for block in blocks])

    @cached_property
    def _whole(self) -> NormalMixtureLaw:
        return self._law(slice(None))

    def _law(self, block: slice) -> NormalMixtureLaw:
        weights = switching.predicted(self.values[block], self.series, self.seen)
        rows, x = self.rows[block, ..., :-1], self.regressors
        certain = x.shape[1] == 1
        means = (
            np.tensordot(x[:, 0], rows, (1, 2))
            if certain
            else (rows @ x[:, block, :, None])[..., 0]
        )
        return NormalMixtureLaw(weights, means, self.roots[..., None] * self.rows[block, ..., -1])

    @property
    def centre(self) -> Floats:
        return self.each(lambda law: law.centre)

    def log_density(self, y: Floats) -> Floats:
        return self.each(lambda law: law.log_density(y))

    def normal_score(self, y: Floats) -> Floats:
        return self.each(lambda law: law.normal_score(y))


def _choose(chances: Floats, rng: Rng) -> Ints:
    """Draw an index along the last axis."""
    return (chances.cumsum(axis=-1)[..., :-1] < rng.random((*chances.shape[:-1], 1))).sum(axis=-1)


def _step_noise(y: Floats, noise: float) -> float:
    """Estimate the noise within a regime from the median step, which a rare switch cannot move."""
    return min(float(np.median(np.abs(np.diff(y)))) / 0.954 or noise, noise)
