"""Returns with a volatility of the GARCH family."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import ArrayLike

from bayests._typing import Bools, Floats, Rng
from bayests.core.distribution import TensorLike, as_float, series_variable, steps_of
from bayests.core.ops import log_terms_op
from bayests.errors import InputError, check_choice, check_flag
from bayests.models.garch.kernels import likelihood, recursion
from bayests.models.garch.kernels.forecast import simulate
from bayests.models.garch.kernels.shock_draws import draw_shocks

_LOG_TERMS = log_terms_op(likelihood.log_terms, likelihood.pullback, differentiable=3)


def GARCHReturns(
    name: str,
    *,
    omega: TensorLike,
    alpha: TensorLike,
    initial: TensorLike,
    beta: TensorLike = (),
    gamma: TensorLike = 0.0,
    kind: str = "garch",
    nu: TensorLike | None = None,
    skew: TensorLike | None = None,
    mean: TensorLike = 0.0,
    ar: TensorLike = (),
    before: TensorLike = (),
    presample: bool = False,
    zeros: ArrayLike | None = None,
    steps: int | None = None,
    drive: TensorLike = 0.0,
    spans: ArrayLike | None = None,
    rounding: ArrayLike | None = None,
    **kwargs: Any,
) -> Any:
    """Add one series of returns to the current PyMC model. `bayests.GARCH` has the equations.

    No constraint is imposed: keeping the variance positive is up to the priors.

    Parameters
    ----------
    name
        The variable's name.
    omega, alpha, beta, gamma
        As in the equations. The last three are numbers, or vectors with an entry for each lag.
    initial
        The volatility of the first return; with ``presample``, that of the steps before it.
    kind
        As for `bayests.GARCH`.
    nu, skew
        With ``nu`` the shocks are Student, and with ``skew`` too they are skewed.
    mean
        A number, or one for each step.
    ar, before
        The coefficients of lagged returns in the mean, and as many returns before the first.
    zeros
        A mask of the steps at which the return is known to be zero. They move the volatility, but
        are no part of the variable.
    steps
        The length of the variable, if ``observed``, ``zeros`` or ``spans`` does not give it.
    drive
        What is added to ``omega``: a number, or one for each step.
    spans
        For each step, the number of steps that its return covers, which is above 1 after a gap in
        the prices. Where it is 0 the return is missing, and is no part of the variable.
    rounding
        For each step, the two ends of the interval in which the unrounded return lies, less the
        return. Its term is then the log of the mean density there. Both are 0 for an exact return.
    **kwargs
        For ``pm.CustomDist``: ``observed``, ``dims`` and the like.
    """
    power = recursion.POWERS[check_choice("kind", kind, recursion.POWERS)]
    if skew is not None and nu is None:
        raise InputError("skew= needs nu=: the skewed law is a Student one.")
    (alpha, p), (beta, q) = _lags("alpha", alpha), _lags("beta", beta)
    (ar, k), (before, given) = _lags("ar", ar), _lags("before", before)
    if p < 1 or k != given:
        raise InputError("alpha needs at least one entry, and before needs one for each of ar.")
    form = recursion.Recursion(power, p, q, not check_flag("presample", presample))
    zeros, spans, bounds = _layout(zeros, spans, rounding, steps, kwargs)
    moved, T = np.flatnonzero(~zeros & (spans > 0)), len(zeros)
    cells, roots = recursion.cells_of(spans, bounds), np.sqrt(np.maximum(spans, 1))
    firsts = np.arange(1, T + 1) - spans.astype(int)
    scalars = [omega, np.inf if nu is None else nu, 0.0 if skew is None else skew, initial]
    if any(as_float(x).ndim for x in scalars):
        raise InputError("omega, nu, skew and initial must each be one number.")
    gamma = pt.broadcast_to(_lags("gamma", gamma)[0], (p,))
    system = pt.concatenate([pt.stack([as_float(x) for x in scalars]), alpha, gamma, beta])
    by_step = [pt.broadcast_to(as_float(x), (T,)) for x in (mean, drive)]
    level = pt.concatenate([ar, before, *by_step])

    def log_terms(value: Any, system: Any, level: Any, times: Any) -> Any:
        y = pt.zeros(T)[moved].set(value) if len(moved) < T else value
        e, past = y - level[2 * k : -T], pt.concatenate([level[k : 2 * k], y])
        for lag in range(1, k + 1):
            e -= level[lag - 1] * past[k - lag : k - lag + T]
        if (spans != 1).any():
            totals = pt.concatenate([pt.zeros(1), e.cumsum()])
            e = (totals[1:] - totals[firsts]) / roots
        terms = _LOG_TERMS(system, e, level[-T:], cells, np.array(form, float)) - np.log(roots)
        return terms[moved] if len(moved) < T else terms

    def draw(rng: Rng, system: Floats, level: Floats, times: Floats) -> Floats:
        z = draw_shocks(system[recursion.NU], system[recursion.SKEW], (T,), rng)
        ar, before, mean, drive = np.split(np.array(level), [k, 2 * k, 2 * k + T])
        layout = zeros.astype(np.float64), spans, bounds
        return simulate(np.array(system), form, mean, ar, before, drive, z, *layout)[moved]

    parameters = [system, level, np.zeros(len(moved))]
    return series_variable(name, parameters, "(s),(m),(t)->(t)", log_terms, draw, **kwargs)


def _layout(
    zeros: ArrayLike | None,
    spans: ArrayLike | None,
    rounding: ArrayLike | None,
    steps: int | None,
    kwargs: dict[str, Any],
) -> tuple[Bools, Floats, Floats]:
    """Give the zeros, the spans and the bounds of every step."""
    given = [np.shape(x)[0] for x in (zeros, spans) if x is not None and np.ndim(x)]
    T = given[0] if given else steps_of(steps, kwargs)
    mask = np.zeros(T, bool) if zeros is None else np.array(zeros, bool)
    lengths = np.ones(T) if spans is None else np.array(spans, float)
    bounds = np.zeros((T, 2)) if rounding is None else np.array(rounding, float, order="C")
    if (mask.shape, lengths.shape, bounds.shape) != ((T,), (T,), (T, 2)):
        raise InputError(f"zeros and spans need {T} entries, and rounding as many pairs.")
    if not (np.isfinite(bounds).all() and (bounds * [-1, 1] >= 0).all()):
        raise InputError("Each pair of rounding must be finite, and lie on either side of 0.")
    seen = np.flatnonzero(lengths)
    if (
        not np.isin(lengths, range(T + 1)).all()
        or (lengths[seen] > np.diff(seen, prepend=-1)).any()
    ):
        raise InputError("spans must be whole numbers, and no two returns may cover one step.")
    return mask, lengths, bounds


def _lags(name: str, given: Any) -> tuple[Any, int]:
    """Give a number or a vector as a vector, with its length."""
    vector = pt.atleast_1d(as_float(given))
    if vector.ndim > 1:
        raise InputError(f"{name} must be a number, or a vector with an entry for each lag.")
    known = vector.type.shape[0]
    return vector, int(vector.shape[0].eval()) if known is None else known
