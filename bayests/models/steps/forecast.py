"""Filtering the state up to each origin, and looking ahead from it."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.data.observations import Observations
from bayests.errors import ConvergenceWarning, warn
from bayests.models.steps.batch import Batched, Point
from bayests.models.steps.derived import Derived
from bayests.models.steps.laws import is_discrete
from bayests.models.steps.parameters import LAST_STATE
from bayests.models.steps.rows import joined, known_ahead, pasts, rows_of, split
from bayests.models.steps.symbols import Tensor
from bayests.results.ahead import LARGEST_COUNT
from bayests.results.prediction import Prediction
from bayests.samplers.particles import filter_to

PARTICLES, KEPT = 128, 8  # for each draw: in the filter, and in the law of a forecast
_FAVOUR = 0.5
_FEW = 0.03  # the share of effective particles below which a step has collapsed
_OFTEN = 0.1  # the share of collapsed steps at which the filter is not to be trusted
_CELLS = 500_000  # of a law that are evaluated at once


@dataclass
class StepDynamics:
    """The model's side of `samplers.particles`. Times count from the first modelled value."""

    derived: Derived
    point: Point
    rows: Point
    collapsed: list[bool] = field(default_factory=list)

    def at(self, cloud: Floats, t: int) -> Point:
        """Give all that is known at a time."""
        row = {x: values[t] for x, values in self.rows.items()}
        return {**self.point, **row, **split(cloud, self.derived.trace.state)}

    def first(self, batch: tuple[int, int], rng: Rng) -> Floats:
        """Draw the cloud of the first time."""
        return joined(self.derived.start(self.point, batch, rng), batch)

    def weigh(self, cloud: Floats, t: int, out: Floats) -> bool:
        """Weigh the particles by value t, if the state is hidden and the value is not missing."""
        trace = self.derived.trace
        if cloud.shape[1] == 1 or not self.rows[trace.given["seen"]][t].any():
            return False
        (logs,) = self.derived.log_density(self.at(cloud, t), out.shape)
        out[:] = np.where(np.isnan(logs), -np.inf, logs)
        some = out[:: max(len(out) // 50, 1)]
        with np.errstate(all="ignore"):
            weights = np.exp(some - some.max(axis=1, keepdims=True))
            effective = np.nan_to_num(weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1))
        self.collapsed.append(bool(np.median(effective) < _FEW))
        return True

    def move(self, cloud: Floats, t: int, rng: Rng) -> None:
        """Step on to time t + 1."""
        batch = cloud.shape[:2]
        cloud[:] = joined(self.derived.advance(self.at(cloud, t), batch, rng), batch)


def states_at(
    derived: Derived, data: Observations, draws: Draws, origins: Ints, rng: Rng
) -> Floats:
    """Give the state (origin, draw, particle, entry) of the step after each origin.

    A state that is not hidden has one particle. A hidden one is filtered from the fit's own draws
    of it, or from the start for origins inside the training series.
    """
    trace, n = derived.trace, len(next(iter(draws.values())))
    if not trace.state:
        return np.empty((len(origins), n, 1, 0))
    dynamics = StepDynamics(derived, derived.point(data, draws), rows_of(trace, data))
    times, fitted = origins - trace.lags, data.posterior_length - trace.lags
    if not trace.hidden:
        cloud, states = dynamics.first((n, 1), rng), []
        for start, stop in zip([0, *times], times, strict=False):
            for t in range(start, stop):
                dynamics.move(cloud, t, rng)
            states.append(cloud.copy())
        return np.array(states)

    resumed = LAST_STATE in draws and times[0] >= fitted
    if resumed and times[-1] == fitted:
        return np.tile(draws[LAST_STATE][:, None], (len(times), 1, KEPT, 1))
    if resumed:
        values = joined([draws[name] for name in trace.priors.values], (n,))
        cloud = _spread(draws[LAST_STATE], values, rng)
    else:
        cloud = dynamics.first((n, PARTICLES), rng)
    found = filter_to(
        dynamics, cloud, fitted if resumed else 0, times, KEPT, rng, _FAVOUR, dtype=float
    )
    if resumed:
        found[times == fitted] = draws[LAST_STATE][:, None]
    # Draws from the priors may well be far from the data.
    if LAST_STATE in draws and sum(dynamics.collapsed) > max(_OFTEN * len(dynamics.collapsed), 2):
        warn(
            f"The particle filter collapsed at {np.mean(dynamics.collapsed):.0%} of its steps: the "
            "values have too little noise beside the steps of the hidden state, so its densities "
            "are too low. Carry the state's mean and variance instead, as a Kalman filter does, "
            "or backtest with refit_every=1.",
            ConvergenceWarning,
        )
    return found


def _spread(states: Floats, values: Floats, rng: Rng) -> Floats:
    """Give each draw a cloud, though it comes with one state.

    The state is regressed on the parameters, and each draw's fitted value gets residuals from other
    draws. Nothing may leave the range of the draws, which keeps a variance positive.
    """
    sd = values.std(axis=0)
    design = np.column_stack([np.ones(len(values)), (values - values[0])[:, sd > 0] / sd[sd > 0]])
    design = design if len(design) >= 10 * design.shape[1] else design[:, :1]
    fitted = design @ np.linalg.lstsq(design, states)[0]
    others = rng.integers(len(states), size=(len(states), PARTICLES))
    return np.clip(
        fitted[:, None] + (states - fitted)[others], states.min(axis=0), states.max(axis=0)
    )


@dataclass(frozen=True)
class StepLaw:
    """The `Law` of one step, averaged over the particles of the state.

    It holds arrays alone, and finds the functions again when it is unpickled.
    """

    source: Callable[[], Derived]
    fixed: list[Floats]  # the summaries and the parameters
    states: Floats  # (origin, draw, particle, entry)
    given: dict[str, Floats]  # past, x and the sizes, each (origin, draw or 1, ...)
    simulated: Floats  # (origin, draw, ...): a value from each law
    jitter: Floats  # (origin, ...): where a count lies in the jump of its cdf

    def _evaluate(self, function: Batched, y: Floats) -> list[Floats]:
        """Give each output (origin, draw, particle, ...) at outcomes (origin, draw or 1, ...)."""
        trace, (origins, n, particles, _) = self.source().trace, self.states.shape
        point = dict(
            zip([*trace.summaries, *trace.priors.values.values()], self.fixed, strict=True)
        )
        seen = ~np.isnan(y)
        given = self.given | {"value": np.where(seen, y, 0.0), "seen": seen.astype(float)}
        step, found = max(_CELLS // (n * particles), 1), []
        for block in (slice(i, i + step) for i in range(0, origins, step)):
            states = self.states[block]

            def across(x: Floats, size: int = len(states)) -> Floats:
                """Put the origins and the particles on one axis, after the draws."""
                wide = np.broadcast_to(x, (size, x.shape[1], particles, *x.shape[3:]))
                return wide.swapaxes(0, 1).reshape(x.shape[1], size * particles, *x.shape[3:])

            own = {trace.given[k]: across(x[block, :, None]) for k, x in given.items()}
            own |= split(across(states), trace.state)
            outputs = function(point | own, (n, len(states) * particles))
            shape = (n, len(states), particles)
            found.append([x.reshape(*shape, *x.shape[2:]).swapaxes(0, 1) for x in outputs])
        return [np.concatenate(parts) for parts in zip(*found, strict=True)]

    def _log_mean(self, function: Batched, y: Floats) -> list[Floats]:
        """Average over the particles. A state that has overflowed gives no density."""
        logs = [np.where(np.isnan(x), -np.inf, x) for x in self._evaluate(function, y)]
        if self.states.shape[2] == 1:
            return [x[:, :, 0] for x in logs]
        return [special.logsumexp(x, axis=2) - np.log(x.shape[2]) for x in logs]

    @functools.cached_property
    def centre(self) -> Floats:
        """The median; or where PyMC has no quantiles, that of the simulated values."""
        if (median := self.source().median) is not None:
            return np.median(self._evaluate(median, self.simulated)[0], axis=2)
        middle = np.median(self.simulated, axis=1, keepdims=True)
        return np.broadcast_to(middle, self.simulated.shape)

    def log_density(self, y: Floats) -> Floats:
        """Evaluate the log density of each series."""
        return np.where(np.isnan(y), np.nan, self._log_mean(self.source().log_margins, y)[0])

    def log_joint(self, y: Floats) -> Floats:
        """Evaluate the joint log density of the series that are not NaN."""
        derived, absent = self.source(), np.isnan(y).any(axis=-1)
        if not absent.any():
            return self._log_mean(derived.log_density, y)[0]
        logs = self._log_mean(derived.log_joint, y)[0]
        return logs if derived.has_margins else np.where(absent, np.nan, logs)

    def normal_score(self, y: Floats) -> Floats:
        """Give the standard normal quantile of the cdf at y, or NaN if PyMC has no cdf."""
        derived = self.source()
        if derived.log_tails is None:
            return np.full(np.broadcast_shapes(y.shape, self.simulated.shape), np.nan)
        below, above = self._log_mean(derived.log_tails, y)
        if is_discrete(derived.trace.law):
            less, at_least = self._log_mean(derived.log_tails, y - 1)
            share, rest = np.log(self.jitter[:, None]), np.log1p(-self.jitter[:, None])
            below = np.logaddexp(below + share, less + rest)
            above = np.logaddexp(above + share, at_least + rest)
        scores = np.where(above > below, 1, -1) * special.ndtri_exp(np.minimum(below, above))
        return np.where(np.isnan(y), np.nan, scores)


def predict(
    source: Callable[[], Derived],
    data: Observations,
    draws: Draws,
    origins: Ints,
    horizon: int,
    rng: Rng,
) -> Prediction:
    """See `ModelContract._predict`."""
    derived = source()
    trace, point = derived.trace, derived.point(data, draws)
    # A stream for each use and each origin, so that no later value can shift a random number.
    filtering, jittering, simulating = rng.spawn(3)
    seeds = simulating.integers(2**63, size=len(origins))
    states = states_at(derived, data, draws, origins, filtering)
    n, particles = states.shape[1:3]
    known = known_ahead(trace, data, data.X_ahead(origins, horizon))
    past, names = pasts(trace, data.y, origins), {x: name for name, x in trace.given.items()}

    def walk(i: int) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Give the state, the past and the value of each step after one origin."""
        own, batch = np.random.default_rng(seeds[i]), (n, 1)
        state = states[i, np.arange(n), own.integers(particles, size=n), None]
        before = np.broadcast_to(past[i], (*batch, *past.shape[1:]))
        for k in range(horizon):
            now: dict[Tensor, Floats] = {x: values[i, k, :, None] for x, values in known.items()}
            now |= {**point, **split(state, trace.state), trace.given["past"]: before}
            (value,) = derived.value(now, batch, own)
            yield state, before[:, 0], value[:, 0]
            if trace.state and k + 1 < horizon:
                state = joined(
                    derived.advance(now | {trace.given["value"]: value}, batch, own), batch
                )
            before = np.concatenate([value[:, :, None], before], axis=2)[:, :, : trace.lags]

    paths = np.array([[value for *_, value in walk(i)] for i in range(len(origins))])
    paths = _finished(paths, is_discrete(trace.law))
    jitter = jittering.random((len(origins), *data.y.shape[1:]))

    @functools.cache
    def walked() -> tuple[Floats, Floats]:
        steps = [list(walk(i)) for i in range(len(origins))]
        state, before = (np.array([[step[j] for step in own] for own in steps]) for j in (0, 1))
        return state, before

    def law(h: int) -> StepLaw:
        """Give the law of step h: exact, given the simulated steps before it."""
        state, before = (states, past[:, None]) if h == 1 else (x[:, h - 1] for x in walked())
        given = {names[x]: values[:, h - 1] for x, values in known.items()} | {"past": before}
        return StepLaw(
            source, list(point.values()), state, given, paths[:, h - 1].astype(float), jitter
        )

    def last_step(h: int, targets: Floats) -> Floats:
        summed = np.reshape([part.differenced for part in data.transform.columns], data.y.shape[1:])
        before = np.where(summed, paths[:, : h - 1].sum(axis=1), 0.0)
        return targets[:, None] - before if summed.any() and h > 1 else targets[:, None]

    def later(h: int, targets: Floats) -> Floats:
        return law(h).log_density(last_step(h, targets))

    def joint(h: int, targets: Floats) -> Floats:
        return law(h).log_joint(last_step(h, targets))

    return Prediction(paths, law(1), later, joint if data.multivariate else None)


def _finished(paths: Floats, counts: bool) -> Floats:
    """Send paths (origin, step, draw) that had no law to infinity, and make counts whole."""
    lost = np.isnan(paths)
    if lost.any():
        share = lost.reshape(*lost.shape[:3], -1).any(axis=(1, 3)).mean()
        warn(
            f"On {share:.1%} of the simulated paths the law's arguments overflowed or left its "
            "domain. Those paths are taken as infinite."
        )
    paths = np.where(lost, np.inf, paths)
    return np.clip(paths, -LARGEST_COUNT, LARGEST_COUNT).astype(np.int64) if counts else paths
