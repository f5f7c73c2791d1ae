"""The threshold autoregression."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad

from bayests._typing import Floats, Rng
from bayests.core.distribution import series_variable, steps_of


def ThresholdAR(
    name: str,
    *,
    intercept: Any,
    ar: Any,
    sigma: Any,
    threshold: Any,
    delay: Any,
    before: Floats,
    outside: Floats | None,
    shares: tuple[Floats, int],
    **kwargs: Any,
) -> Any:
    """Add the values that follow those ``before``.

    ``outside`` sets the regime in place of the series, and has a value for those rows too.
    ``shares`` has reference values, and the fewest of them that a regime must hold.
    """
    start, T, p = len(before), steps_of(None, kwargs), int(ar.shape.eval()[1])
    reference, least = shares

    def log_terms(value: Any, rows: Any, cuts: Any, delay: Any, times: Any) -> Any:
        y = pt.concatenate([before, value])
        z = (y if outside is None else pt.as_tensor(outside))[
            start + np.arange(T) - delay.astype("int64")
        ]
        own = rows[(z[:, None] > cuts).sum(axis=1)]
        errors = value - own[:, 0]
        for lag in range(1, p + 1):
            errors -= own[:, lag] * y[start - lag : start - lag + T]
        terms = -0.5 * (errors / own[:, -1]) ** 2 - pt.log(np.sqrt(2 * np.pi) * own[:, -1])
        below = pt.concatenate([[0], (reference[:, None] <= cuts).sum(axis=0), [len(reference)]])
        # The density is a staircase in these two. Having no gradient keeps PyMC's NUTS off them.
        stairs = 0 * (undefined_grad(cuts).sum() + undefined_grad(delay))
        return pt.switch(pt.diff(below).min() >= least, terms, -np.inf) + stairs

    def draw(rng: Rng, rows: Floats, cuts: Floats, delay: float, times: Floats) -> Floats:
        y = np.append(before, np.zeros(T))
        for t in range(start, len(y)):
            row = rows[np.sum((y if outside is None else outside)[t - int(delay)] > cuts)]
            y[t] = rng.normal(row[0] + row[1:-1] @ y[t - p : t][::-1], row[-1])
        return y[start:]

    rows = pt.concatenate([intercept[:, None], ar, sigma[:, None]], axis=1)
    arguments = [rows, pt.atleast_1d(threshold), delay, np.zeros(T)]
    return series_variable(name, arguments, "(k,c),(j),(),(t)->(t)", log_terms, draw, **kwargs)
