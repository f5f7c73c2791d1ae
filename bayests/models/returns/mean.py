"""The mean of a return.

    y_t = intercept + ar_1 y_{t-1} + ... + ar_k y_{t-k} + coefs . x_t + e_t

It is linear in its parameters, so that a sampler sees only a design matrix. The likelihood is
conditional on the first k values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayests._display import listing
from bayests._limits import ORDER, check_size
from bayests._spec import Spec
from bayests._typing import Bools, Draws, Floats, Ints
from bayests.core.parameters import REAL, Default, Range
from bayests.data.observations import Observations
from bayests.data.quotes import Quotes
from bayests.errors import DataError, InputError, check_flag, unknown
from bayests.priors import Normal


@dataclass(frozen=True, repr=False)
class Mean(Spec):
    """The mean of a model of returns, where one of the words for it will not do.

    With s the root mean square of the returns, and d the smallest standard deviation of a
    regressor, the default priors are ``intercept ~ Normal(0, s)``, ``ar ~ Normal(0, 0.5)`` and
    ``coefs ~ Normal(0, 2.5 s / d)``. Regressors far from zero widen that of the intercept.

    Parameters
    ----------
    lags
        The order of the autoregression, whose coefficients are ``ar``.
    regressors
        The columns of ``X`` to use, or True for all of them. Their coefficients are ``coefs``.
    intercept
        Whether there is an ``intercept``.

    Examples
    --------
    >>> model = bt.GARCH(mean=bt.Mean(lags=2, regressors=["market"]))
    """

    lags: int = 0
    regressors: bool | Sequence[str] = False
    intercept: bool = True

    def __post_init__(self) -> None:
        self._set("lags", check_size("lags", self.lags, ORDER, minimum=0))
        check_flag("intercept", self.intercept)
        if isinstance(self.regressors, bool):
            return
        names = [self.regressors] if isinstance(self.regressors, str) else self.regressors
        if not isinstance(names, list | tuple) or len(set(map(str, names))) < len(names):
            raise InputError(f"regressors must be True or distinct column names, not {names!r}.")
        self._set("regressors", tuple(map(str, names)) or False)

    def _ranges(self) -> dict[str, Range]:
        """Name the parameters, in the order of the design's columns."""
        present = {"intercept": self.intercept, "ar": self.lags, "coefs": self.regressors}
        return {name: REAL for name, there in present.items() if there}

    def _columns(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        """Name the columns of X that are used."""
        if not isinstance(self.regressors, bool):
            return tuple(self.regressors)
        if self.regressors and not offered:
            raise DataError("A regression mean needs regressors. Pass them as X=.")
        return offered if self.regressors else ()

    def _positions(self, data: Observations) -> list[int]:
        names = data.regressors.names
        return [names.index(name) for name in self._columns(names)]

    def _design(self, data: Observations) -> Floats:
        """Give the design (time, column), row for row with ``data.y``. What is unknown is 0."""
        n = len(data.y)
        lagged = [np.append(np.zeros(k), data.y)[:n] for k in range(1, self.lags + 1)]
        columns = [np.ones((n, int(self.intercept))), *lagged]
        if self.regressors:
            columns.append(data.X[:, self._positions(data)])
        return np.ascontiguousarray(np.nan_to_num(np.column_stack(columns)))

    def _coefficients(self, draws: Draws) -> Floats:
        """Give the coefficients (draw, column) of the design."""
        n = len(next(iter(draws.values())))
        return np.column_stack([np.empty((n, 0)), *(draws[name] for name in self._ranges())])

    def _symbolic(self, design: Floats, variables: dict[str, Any]) -> Any:
        """Give the mean of each row of a design, from the variables of a PyMC model."""
        import pytensor.tensor as pt

        if not self._ranges():
            return pt.zeros(len(design))
        parts = [pt.atleast_1d(variables[name]) for name in self._ranges()]
        return (design * pt.concatenate(parts)).sum(axis=1)

    def _least_squares(
        self, data: Observations, rows: Ints | Bools, quotes: Quotes | None = None
    ) -> "LeastSquares":
        """Fit the mean to some rows of ``data.y``, refusing what leaves it or the noise unknown.

        With the ``quotes``, a return over a gap is scaled to one step.
        """
        design, y = self._design(data), data.y
        if quotes is not None:
            design, y = quotes.per_step(design), quotes.per_step(y)
        design, y = design[rows], y[rows]
        size = np.sqrt((design**2).sum(axis=0))
        if len(y) < design.shape[1] + 2:
            raise DataError(
                f"Too short: the mean has {design.shape[1]} coefficients, and {data.name} has "
                f"{len(y)} usable values."
            )
        if size.size and (not size.all() or np.linalg.matrix_rank(design / size) < size.size):
            terms = [k for k in self._ranges() if k != "coefs"]
            terms += self._columns(data.regressors.names)
            raise DataError(
                f"The terms of the mean ({listing(terms)}) are collinear: one is constant, or a "
                "combination of the others. Drop it."
            )
        inverse = np.linalg.pinv(design / size) / size[:, None]
        estimate = inverse @ y
        noise = float(np.sqrt(np.mean((y - design @ estimate) ** 2)))
        if noise <= 1e-12 * np.abs(y).max():
            raise DataError(f"Nothing to fit: the mean explains {data.name} with no noise.")
        return LeastSquares(estimate, noise * np.sqrt((inverse**2).sum(axis=1)), noise)

    def _defaults(self, data: Observations, rows: Ints | Bools) -> dict[str, Default]:
        """Give the default priors, and rough estimates from the modelled rows."""
        estimate, error, _ = self._least_squares(data, rows)
        size, spread = float(np.sqrt(np.mean(data.y[rows] ** 2))), 3 * error
        first, last = int(self.intercept), int(self.intercept) + self.lags
        defaults, reach = {}, 1.0
        if self.lags:
            lags = {"lag": range(1, self.lags + 1)}
            part = slice(first, last)
            defaults["ar"] = Default(Normal(0, 0.5), estimate[part], spread[part], coords=lags)
        if self.regressors:
            X = data.X[rows][:, self._positions(data)]
            names = {"regressor": self._columns(data.regressors.names)}
            varies = np.ptp(X, axis=0) > 0
            sd = np.where(varies, X.std(axis=0), np.abs(X[0]))
            prior = Normal(0, 2.5 * size / sd.min())
            defaults["coefs"] = Default(prior, estimate[last:], spread[last:], coords=names)
            reach += 2.5 * np.linalg.norm(X.mean(axis=0) / sd)
        if self.intercept:
            defaults["intercept"] = Default(Normal(0, reach * size), estimate[0], spread[0])
        return defaults

    def _ahead(
        self,
        data: Observations,
        draws: Draws,
        origins: Ints,
        horizon: int,
        quotes: Quotes | None = None,
    ) -> "MeanAhead":
        """Carry the mean forward from each origin, as `Model._predict` counts them.

        With the ``quotes``, the first return from within a gap has the mean of all its steps.
        """
        n = len(next(iter(draws.values())))
        ar = draws["ar"] if self.lags else np.empty((n, 0))
        expected = np.zeros((len(origins), horizon, n))
        if self.intercept:
            expected += draws["intercept"]
        if self.regressors:  # unknown only in a gap, where no outcome is compared with it
            X = np.nan_to_num(data.X_ahead(origins, horizon)[..., self._positions(data)])
            for column in range(X.shape[-1]):
                expected += X[..., column] * draws["coefs"][:, column]
        if quotes is not None and quotes.carried.any():
            expected[:, 0] += (
                quotes.before(self._design(data))[origins] @ self._coefficients(draws).T
            )
        for step in range(min(horizon, self.lags)):
            for lag in range(step + 1, self.lags + 1):
                expected[:, step] += ar[:, lag - 1] * data.y[origins + step - lag, None]
        return MeanAhead(_carried(expected, ar), ar)


class LeastSquares(NamedTuple):
    """A rough fit of the mean."""

    estimate: Floats  # (column,)
    error: Floats  # (column,)
    noise: float  # the root mean square of what is left


class MeanAhead(NamedTuple):
    """The returns after some origins, as a linear function of the shocks e to come."""

    expected: Floats
    """(origin, step, draw): the returns if every shock were zero."""

    ar: Floats
    """(draw, lag)."""

    def paths(self, shocks: Floats) -> Floats:
        """Turn shocks (origin, step, draw) into returns."""
        return self.expected + _carried(shocks.copy(), self.ar)

    def target(self, h: int, summed: bool) -> tuple[Floats, Floats]:
        """Write the return h steps ahead, or the sum of those up to it, as centre + weights . e.

        Returns the centre (origin, draw) and the weights (step, draw). The last weight is 1.
        """
        impulse = np.zeros((1, h, len(self.ar)))
        impulse[0, 0] = 1
        response = _carried(impulse, self.ar)[0]
        if summed:
            return self.expected[:, :h].sum(axis=1), response.cumsum(axis=0)[::-1].copy()
        return self.expected[:, h - 1], response[::-1].copy()


def _carried(inputs: Floats, ar: Floats) -> Floats:
    """Run the autoregression over inputs (origin, step, draw) from rest, in place."""
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(1, inputs.shape[1] if ar.size else 0):
            for lag in range(1, min(step, ar.shape[1]) + 1):
                inputs[:, step] += ar[:, lag - 1] * inputs[:, step - lag]
    return inputs


_WORDS = {
    "zero": Mean(intercept=False),
    "constant": Mean(),
    "ar": Mean(lags=1),
    "regression": Mean(regressors=True),
}


def mean_of(given: str | Mean) -> Mean:
    """Read a model's ``mean`` argument."""
    if isinstance(given, Mean):
        return given
    if not isinstance(given, str) or given not in _WORDS:
        raise InputError(f"{unknown('mean', given, _WORDS)} For more, use Mean(lags, regressors).")
    return _WORDS[given]
