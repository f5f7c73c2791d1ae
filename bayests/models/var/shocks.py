"""Structural shocks of a VAR, and how they travel. Every array has the draws on its first axis.

The errors are ``impact @ shocks``, with standard normal shocks. A response to them obeys

    R_0 = impact,   R_h = sum_l A_l R_{h-l}
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayests._limits import ORDER, check_size
from bayests._typing import Floats, Rng
from bayests.errors import InputError, check_choice, check_flag

TRIES = 2000  # rotations for each draw
_SIGNS = {1: 1, -1: -1, "+": 1, "-": -1}


class Shocks(NamedTuple):
    """Identified shocks."""

    names: list[str]
    impact: Floats  # (draw, series, shock); NaN for a draw in which they could not be identified
    method: str


def propagate(A: Floats, inputs: Floats, steps: int, before: Floats | None = None) -> Floats:
    """Run ``x_t = sum_l A_l x_{t-l} + inputs_t`` on inputs (draw, step, series, column).

    The inputs are zero after their last step. So are the p values before the first, by default.
    """
    size, p, n = A.shape[:3]
    wide = A[:, ::-1].transpose(0, 2, 1, 3).reshape(size, n, p * n)
    x = np.zeros((size, p + steps, *inputs.shape[2:]))
    x[:, p : p + inputs.shape[1]] = inputs
    if before is not None:
        x[:, :p] = before
    with np.errstate(over="ignore", invalid="ignore"):
        for t in range(steps):
            x[:, p + t] += wide @ x[:, t : t + p].reshape(size, p * n, x.shape[3])
    return x[:, p:]


def identify(
    A: Floats,
    cov: Floats,
    names: Sequence[str],
    rng: Rng,
    *,
    order: Sequence[str] | None = None,
    generalised: bool = False,
    signs: Any = None,
    sign_steps: int = 1,
) -> Shocks:
    """Identify shocks as the arguments of `VARFit.impulse_responses` ask."""
    if (order is not None) + check_flag("generalised", generalised) + (signs is not None) > 1:
        raise InputError("Give at most one of order=, generalised=True and signs=.")
    if check_size("sign_steps", sign_steps, ORDER) > 1 and signs is None:
        raise InputError("sign_steps says for how long signs= holds. Give that too.")
    if signs is not None:
        wanted = _sign_table(signs, names)
        impact = _rotated(A, np.linalg.cholesky(cov), wanted, sign_steps, rng)
        return Shocks(list(map(str, signs)), impact, "sign restrictions")
    if generalised:
        sd = np.sqrt(cov.diagonal(axis1=1, axis2=2))
        return Shocks(list(names), cov / sd[:, None], "generalised")
    chosen = list(names) if order is None else series_named(order, names)
    if sorted(chosen) != sorted(names):
        raise InputError(f"order must name each series once: {', '.join(names)}.")
    at = np.array([names.index(name) for name in chosen])
    root = np.linalg.cholesky(cov[:, at[:, None], at])
    return Shocks(chosen, root[:, at.argsort()], f"Cholesky, in the order {', '.join(chosen)}")


def series_named(given: Any, names: Sequence[str]) -> list[str]:
    """Check one name, or several."""
    several = np.iterable(given) and not isinstance(given, str)
    if not (chosen := list(given) if several else [given]):
        raise InputError(f"Name at least one of {', '.join(names)}.")
    return [check_choice("name", str(name), names) for name in chosen]


def _sign_table(signs: Any, names: Sequence[str]) -> Floats:
    """Give 1, -1 or 0 for each (series, shock)."""
    rules = list(signs.values()) if isinstance(signs, Mapping) else []
    if not rules or not all(isinstance(rule, Mapping) and rule for rule in rules):
        raise InputError('signs must give signs for each shock, as in {"demand": {"gdp": 1}}.')
    if len(rules) > len(names):
        raise InputError(f"signs names {len(rules)} shocks, but there are {len(names)} series.")
    table = np.zeros((len(names), len(rules)))
    for j, (shock, rule) in enumerate(signs.items()):
        if shock in ("other", "baseline"):
            raise InputError(f"A shock cannot be named {shock!r}: decompositions use that name.")
        for name, sign in rule.items():
            if not np.isscalar(sign) or sign not in _SIGNS:
                raise InputError(f"The sign of {name} after {shock} must be 1 or -1, not {sign!r}.")
            table[names.index(check_choice("series", str(name), names)), j] = _SIGNS[sign]
    return table


def _rotated(A: Floats, root: Floats, wanted: Floats, steps: int, rng: Rng) -> Floats:
    """Draw uniform rotations for each draw, until one gives the responses their signs."""
    n, q = wanted.shape
    responses = propagate(A, root[:, None], steps)
    impact, waiting = np.full((len(A), n, q), np.nan), np.arange(len(A))
    for _ in range(TRIES):
        Q = np.linalg.qr(rng.standard_normal((len(waiting), n, q)))[0]
        agreement = np.sign(responses[waiting] @ Q[:, None]) * wanted
        score = agreement.sum(axis=(1, 2)) / (steps * np.abs(wanted).sum(axis=0))
        # A shock with every sign wrong is as likely as its opposite, which has them all right.
        found = (np.abs(score) == 1).all(axis=1)
        impact[waiting[found]] = root[waiting[found]] @ (Q * score[:, None])[found]
        if not (waiting := waiting[~found]).size:
            break
    return impact


def largest_roots(A: Floats, imposed: int = 0) -> Floats:
    """Give the largest modulus of each companion matrix's eigenvalues, but for some that are 1."""
    size, p, n = A.shape[:3]
    roots = np.zeros(size)
    for start in range(0, size if p else 0, 50):
        part = A[start : start + 50]
        companion = np.tile(np.eye(n * p, k=-n), (len(part), 1, 1))
        companion[:, :n] = part.transpose(0, 2, 1, 3).reshape(len(part), n, n * p)
        values = np.linalg.eigvals(companion)
        others = np.take_along_axis(values, np.abs(values - 1).argsort()[:, imposed:], axis=1)
        roots[start : start + 50] = np.abs(others).max(axis=1, initial=0)
    return roots
