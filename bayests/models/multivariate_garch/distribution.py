"""Several series of returns with GARCH volatilities and a conditional correlation."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayests._typing import Floats, Rng
from bayests.core.distribution import series_variable
from bayests.core.ops import log_terms_op
from bayests.models.multivariate_garch.kernels import likelihood
from bayests.models.multivariate_garch.kernels.forecast import Day, draw_shocks, filter_to

_LOG_TERMS = log_terms_op(likelihood.log_terms, likelihood.pullback, differentiable=2)


def CorrelatedReturns(
    name: str, parameters: list[Any], panel: likelihood.DCCData, **kwargs: Any
) -> Any:
    """Add the panel's returns (time, series), given the parameters in the order of its slots."""
    n, T = panel.y.shape
    values, margins = pt.concatenate([x.ravel() for x in parameters]), panel.margins
    roots = margins.roots.T
    scaling = (roots > 0) / np.maximum(roots, 1)
    jacobian = -(margins.counted.T * np.log(np.maximum(roots, 1))).sum(axis=1)

    def log_terms(value: Any, system: Any, cells: Any) -> Any:
        return _LOG_TERMS(system, (value * scaling).T, *margins) + jacobian

    def draw(rng: Rng, system: Floats, cells: Floats) -> Floats:
        systems, mean, y = np.array([system]), system[3 * n : 4 * n], np.empty((T, n))
        start = filter_to(systems, panel.y, margins, np.arange(n), np.zeros(1, np.int64))
        day = Day.of(systems, start[0][0], start[1][0])
        for t, shock in enumerate(draw_shocks(systems[:, -1], (T, 1, n), rng)):
            e = day.errors(shock)
            y[t], day = (mean * roots[t] + e[0]) * roots[t], day.after(e)
        return y

    arguments = [pt.as_tensor(panel.system)[panel.slots].set(values), np.zeros((T, n))]
    signature = "(s),(t,n)->(t,n)"
    return series_variable(name, arguments, signature, log_terms, draw, **kwargs)
