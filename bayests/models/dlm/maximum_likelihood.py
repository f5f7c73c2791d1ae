"""Maximum likelihood on a model's compiled kernel, for comparison with its posterior."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayests._display import Displayed
from bayests._random import stream
from bayests._typing import Floats
from bayests.core.groups import sampled_groups
from bayests.core.parameters import Parameters
from bayests.errors import ConvergenceWarning, warn
from bayests.kernels.coordinates import constrain, unconstrain
from bayests.results.diagnostics import scalar_rows
from bayests.samplers.settings import Samples
from bayests.samplers.target import Likelihood

_STARTS = 6
_STEP = 1e-2  # of the differences that give the curvature, in units of a start's spread
_FLAT = 1e-3  # a curvature below this: the estimate has run off to a bound


@dataclass(frozen=True, repr=False, eq=False)
class MaximumLikelihood(Displayed):
    """A maximum of the likelihood.

    Attributes
    ----------
    table
        Each parameter's ``estimate`` and its standard error ``se``, from the observed information.
        An estimate on a bound, such as a variance of zero, has no standard error.
    log_likelihood
        The maximum.
    """

    table: pd.DataFrame
    log_likelihood: float

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        return [f"Maximum log-likelihood: {self.log_likelihood:.4f}"], self.table


def maximise(
    likelihood: Likelihood, parameters: Parameters, found: Floats | None = None
) -> MaximumLikelihood:
    """Climb from several starts, unless the top is ``found``, and measure the curvature there."""
    from scipy import optimize

    layout, rng = parameters.layout(), stream(0, "maximum likelihood")
    centre, d = layout.centre, layout.spread.size

    def values_at(u: Floats) -> Floats:
        values = layout.guess.copy()
        constrain(centre + layout.spread * u, layout.space, values)
        return values

    def loss(u: Floats) -> float:
        value = likelihood.log_likelihood(values_at(u), likelihood.data)
        return -value if np.isfinite(value) else 1e100

    best = np.zeros(d)
    if found is not None:
        best = (unconstrain(found.copy(), layout.space) - centre) / layout.spread
    elif d:
        starts = [best, *rng.uniform(-1, 1, (_STARTS - 1, d))]
        search = {"bounds": [(-12, 12)] * d, "jac": "3-point", "options": {"ftol": 1e-14}}
        best = min((optimize.minimize(loss, u, **search) for u in starts), key=lambda r: r.fun).x

    slope, curvature = _derivatives(loss, best)
    inside = np.diag(curvature) > _FLAT
    shifts = _STEP * np.eye(d)
    jacobian = np.array([values_at(best + h) - values_at(best - h) for h in shifts]) / (2 * _STEP)
    jacobian = jacobian.reshape(d, len(layout.guess))
    information = curvature[inside][:, inside]
    se = np.full(len(layout.guess), np.nan)
    if (np.linalg.eigvalsh(information) > 0).all() and np.abs(slope).max(initial=0) < 0.1:
        variance = (jacobian[inside] * np.linalg.solve(information, jacobian[inside])).sum(axis=0)
        se = np.where(variance > 0, np.sqrt(np.abs(variance)), np.nan)
    else:
        warn(
            "The search found no clear maximum, so there are no standard errors.",
            ConvergenceWarning,
        )

    both = layout.split(np.array([[values_at(best), se]]))
    own = Samples({name: both[name] for name in parameters.own if name in both}, {})
    names, rows = scalar_rows(sampled_groups(own, parameters, 1, 2)["posterior"])
    table = pd.DataFrame(rows[:, 0], pd.Index(names, name="parameter"), ["estimate", "se"])
    return MaximumLikelihood(table, -loss(best))


def _derivatives(f: Callable[[Floats], float], x: Floats) -> tuple[Floats, Floats]:
    steps, second = _STEP * np.eye(x.size), np.empty((x.size, x.size))
    for (i, a), (j, b) in itertools.product(enumerate(steps), repeat=2):
        second[i, j] = f(x + a + b) - f(x + a - b) - f(x - a + b) + f(x - a - b)
    first = np.array([f(x + h) - f(x - h) for h in steps / 100]) * 50 / _STEP
    return first, second / (2 * _STEP) ** 2
