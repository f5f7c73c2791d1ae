"""Mistakes that show only with data, found and explained before sampling."""

import contextlib
from collections.abc import Iterator

import numpy as np

from bayests._display import label, listing
from bayests._random import stream
from bayests._typing import Bools, Draws, Floats
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError
from bayests.models.steps.batch import Point
from bayests.models.steps.derived import Derived
from bayests.models.steps.forecast import StepDynamics
from bayests.models.steps.laws import is_discrete
from bayests.models.steps.parameters import DefinedParameters
from bayests.models.steps.rows import rows_of, split
from bayests.models.steps.symbols import depends
from bayests.models.steps.tracing import Traced

_STEPS = 40  # that are run for every draw from the priors
_FEW = 4  # draws at which every value is tried
_TOLERATED = 0.01  # the share of the priors that may lie outside the law's domain
_OVERFLOW = 1e100


def check_values(trace: Traced, data: Observations, model: str) -> None:
    """Refuse a value or a size that the model cannot take, whether it is fitted or scored."""
    given = dict(zip(data.regressors.names, data.X.T, strict=False))
    problems = {}
    if is_discrete(trace.law):
        fractions = (data.y % 1 > 0).reshape(len(data.y), -1).any(axis=1)
        problems[f"{model} describes counts, but {data.name} is not a whole number"] = fractions
    for name in {*trace.sizes} & {*given}:
        problems[f"The argument {name} is negative"] = given[name] < 0
    if "trials" in given:
        problems["The number of trials is not whole"] = given["trials"] % 1 > 0
    if depends(trace.advance.random, [trace.given["x"]]):
        absent = np.isnan([given[name] for name in trace.regressors]).any(axis=0)
        problems["advance needs x even where the value is missing, but X has no row"] = absent
    for problem, rows in problems.items():
        if rows.any():
            raise DataError(f"{problem} at {listing(data.times[rows])}.")


def check_start(derived: Derived, data: Observations, parameters: DefinedParameters) -> None:
    """Refuse priors that leave the law's domain, and a density that is nowhere finite."""
    candidates, proper = parameters.candidates()
    finite = np.isfinite(derived.log_prior(derived.summaries(data), candidates))
    if not finite.any():
        words = "; ".join(f"{name} ~ {entry.prior}" for name, entry in parameters.drawn.items())
        raise InputError(
            f"The prior density is not finite at the start. With {data.name}, the priors are: "
            f"{words}. Check their arguments, and any pm.Potential."
        )
    draws = parameters.named(candidates[finite])
    with indices_explained():
        trial = _Trial(derived, data, draws, _STEPS)
        if proper:
            trial.check_domain()
        # The later values are tried at the last state so far, and only a failure runs them all.
        usable = np.isfinite(trial.terms).all(axis=1)
        if not usable.any() or not trial.later_values_possible(np.flatnonzero(usable)[:_FEW]):
            check_finite(derived, data, draws)


@contextlib.contextmanager
def indices_explained() -> Iterator[None]:
    """Word the error of an index that a step takes from the data or the state."""
    try:
        yield
    except IndexError as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"law or advance uses an index that is out of range: {cause}.") from None


def check_finite(derived: Derived, data: Observations, draws: Draws) -> None:
    """Run the whole series, and say where its density fails if it does at every draw."""
    trial = _Trial(derived, data, draws, len(data.y))
    if (failed := ~np.isfinite(trial.terms)).any(axis=1).all():
        best = int(failed.argmax(axis=1).argmax())
        t = int(failed[best].argmax())
        lead = "The density is not finite at the start, nor at any other parameters tried."
        if trial.outside[best, t] or trial.overflowed[best, t]:
            raise InputError(f"{lead} {trial.cause(best, t)}")
        everywhere = np.flatnonzero((failed & ~trial.outside & ~trial.overflowed).all(axis=0))
        times = trial.times[everywhere if t in everywhere else [t]]
        value = data.y[derived.trace.lags + t]
        raise DataError(
            f"{lead} The law cannot give the values of {data.name} at {listing(times)}; the first "
            f"is {_number(value)}. Correct them, or choose a law or a transform that allows them."
        )


def _number(x: Floats) -> str:
    return np.array2string(np.asarray(x), formatter={"float": "{:.4g}".format}, threshold=6)


class _Trial:
    """The first steps of the series at some draws. Its arrays are (draw, time)."""

    def __init__(self, derived: Derived, data: Observations, draws: Draws, most: int) -> None:
        trace, rng = derived.trace, stream(0, "check")
        self.derived, self.draws, self.times = derived, draws, data.times[trace.lags :]
        self.dynamics = StepDynamics(derived, derived.point(data, draws), rows_of(trace, data))
        batch = (len(next(iter(draws.values()))), min(most, len(self.times)))
        cloud = self.dynamics.first((batch[0], 1), rng)
        self.states = np.empty((*batch, cloud.shape[2]))
        for t in range(batch[1] if trace.state else 0):
            self.states[:, t] = cloud[:, 0]
            self.dynamics.move(cloud, t, rng)
        point = self._point(self.states, slice(None), slice(batch[1]))
        self.conditions, evaluate = derived.conditions
        self.terms, *found = evaluate(point, batch)
        self.broken = [x == 0 for x in found[: len(self.conditions)]]
        arguments = [x.reshape(*batch, -1) for x in found[len(self.conditions) :]]
        self.outside: Bools = np.any([np.isnan(self.terms), *self.broken], axis=0)
        # An explosive recursion ends in infinities, and in scales of 0. That is no mistake.
        sizes = np.abs(np.concatenate([self.states, *arguments], axis=2))
        extreme = (sizes > _OVERFLOW) | ((sizes < 1 / _OVERFLOW) & (sizes > 0))
        extreme |= (sizes == 0) & (np.maximum.accumulate(np.nan_to_num(sizes), axis=1) > 0)
        self.overflowed: Bools = np.logical_or.accumulate(extreme.any(axis=2), axis=1)
        self.counted = (
            self.dynamics.rows[trace.given["seen"]][: batch[1]].reshape(batch[1], -1).any(axis=1)
        )

    def _point(self, states: Floats, draws: slice | np.ndarray, times: slice) -> Point:
        trace = self.derived.trace
        point = dict(self.dynamics.point)
        point |= {x: point[x][draws] for x in trace.priors.values.values()}
        point |= {x: values[times] for x, values in self.dynamics.rows.items()}
        return point | split(states, trace.state)

    def check_domain(self) -> None:
        outside = self.outside & ~self.overflowed & self.counted
        share = outside.any(axis=1).mean()
        if _TOLERATED < share < 1:
            draw = int(outside.any(axis=1).argmax())
            raise InputError(
                f"The priors leave the law's domain, in {share:.0%} of their draws. "
                f"{self.cause(draw, int(outside[draw].argmax()))} Use priors that keep inside it, "
                "such as pm.HalfNormal for a scale or pm.Truncated for a bound, or pass the "
                "argument through pm.math.exp."
            )

    def later_values_possible(self, draws: np.ndarray) -> bool:
        point = self._point(self.states[draws, -1:], draws, slice(None))
        terms = self.derived.conditions[1](point, (len(draws), len(self.times)))[0]
        return bool(np.isfinite(terms).all(axis=1).any())

    def cause(self, draw: int, t: int) -> str:
        """Say what is wrong with the law's arguments at one draw and time."""
        trace = self.derived.trace
        values = {name: self.draws[name][draw] for name in trace.priors.values}
        values |= zip(
            trace.state_names, split(self.states[draw, t], trace.state).values(), strict=True
        )
        where = ", ".join(f"{name} = {_number(x)}" for name, x in values.items())
        needs = [text for text, x in zip(self.conditions, self.broken, strict=True) if x[draw, t]]
        what = f"the law needs {needs[0]}" if needs else "the law's density is not a number"
        if not needs and self.overflowed[draw, t]:
            what = "the state or the law's arguments overflow"
        return f"At time {label(self.times[t])} {what}{f', but has {where}' if where else ''}."
