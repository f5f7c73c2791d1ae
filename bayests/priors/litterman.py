"""The Litterman, or Minnesota, prior on the coefficients of a VAR."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayests._inputs import BySeries, TableLike
from bayests._spec import FrozenMap
from bayests._typing import Floats
from bayests.errors import InputError, check_flag, check_number, unknown
from bayests.priors.joint import JointPrior
from bayests.priors.scalar import Prior

HYPERPARAMETERS = ("tightness", "sum_of_coefficients", "initial_observation")


@dataclass(frozen=True, repr=False)
class Litterman(Prior):
    """A normal prior that shrinks each series toward a random walk, and distant lags the most.

    The coefficient of variable k at lag l in equation j has the variance
    ``c[j, k] s[j]^2 / (l^decay s[k]^2)``, where s is the residual sd of a univariate
    autoregression. Its mean is 0, except on the own first lag. By default ``c[j, j] =
    tightness^2``, and ``c[j, k] = (tightness cross)^2``.

    Parameters
    ----------
    tightness
        The prior sd of an own first lag. A prior, such as ``Gamma(1.64, 3.2)``, lets the data
        choose it. A matrix gives the square root of every ``c[j, k]``: a DataFrame or a dict of
        dicts, with a row for each equation, or nested lists in the order of the columns.
    cross
        The tightness on other series, relative to that on a series' own lags. By default 0.5, or
        1 if the prior is conjugate.
    decay
        The power of the lag by which the variance falls.
    own_mean
        The mean of the own first lag: 1 for levels and 0 for growth rates. Give one number, or a
        dict by series. By default it is 0 under the transform ``"log-return"``, and otherwise 1.
    conjugate
        Use the normal-inverse-Wishart form, in which ``cov[j, j]`` takes the place of ``s[j]^2``
        and the equations are correlated as their shocks are. It has exact draws and a marginal
        likelihood, but one tightness for own and other lags.
    sum_of_coefficients
        Add dummy observations that pull the sum of each series' lags toward its prior mean.
        Smaller is tighter; 1 is usual. A prior lets the data choose.
    initial_observation
        Add one dummy observation by which a system at rest at its initial values stays there,
        which allows for common trends. Smaller is tighter; 1 is usual. A prior lets the data
        choose.
    exogenous
        The prior sd, in units of s, of the intercept at the means of the data, and of the effect
        of one sd of each trend, season and regressor.
    scales
        Your own s, as a dict by series. Those left out are estimated.

    Examples
    --------
    >>> model = bt.BVAR(4, bt.Litterman(tightness=0.1, cross=0.5))
    """

    tightness: float | Prior | TableLike = 0.2
    cross: float | None = None
    decay: float = 2.0
    own_mean: BySeries | None = None
    _: KW_ONLY
    conjugate: bool = False
    sum_of_coefficients: float | Prior | None = None
    initial_observation: float | Prior | None = None
    exogenous: float = 100.0
    scales: BySeries | None = None

    _shared = True  # by the lags, the intercept and the regressors

    def __post_init__(self) -> None:
        check_flag("conjugate", self.conjugate)
        for name in HYPERPARAMETERS:
            given = getattr(self, name)
            if isinstance(given, Prior):
                if isinstance(given, JointPrior | Litterman) or given._mass((0, np.inf)) < 1e-10:
                    raise InputError(f"{name} needs a prior on positive numbers, not {given}.")
            elif name == "tightness":
                self._set(name, _frozen(name, given, _positive, depth=2))
            elif given is not None:
                self._set(name, _positive(name, given))
        self._set("decay", check_number("decay", self.decay))
        if self.decay < 0:
            raise InputError(f"decay cannot be negative, as {self.decay} is.")
        if self.own_mean is not None:
            self._set("own_mean", _frozen("own_mean", self.own_mean, check_number, depth=1))
        self._set("exogenous", _positive("exogenous", self.exogenous))
        if self.scales is not None:
            self._set("scales", _frozen("scales", self.scales, _positive, depth=1))
        if self.cross is not None:
            self._set("cross", _positive("cross", self.cross))
            if self._is_matrix:
                raise InputError(
                    "A matrix of tightness says all that cross would. Leave cross out."
                )
        if self.conjugate and (self._is_matrix or self.cross not in (None, 1)):
            raise InputError(
                "A conjugate prior has one tightness for own and other lags. Give one number and "
                "leave cross out, or use conjugate=False."
            )

    def __repr__(self) -> str:
        return re.sub(r"\d+\.\d{7,}", lambda long: f"{float(long[0]):.4g}", super().__repr__())

    @property
    def _is_matrix(self) -> bool:
        return not isinstance(self.tightness, float | Prior)

    @property
    def _hyperparameters(self) -> dict[str, float | Prior]:
        """Give each hyperparameter, with 1 for any that plays no part."""
        given = {name: getattr(self, name) for name in HYPERPARAMETERS}
        return {k: v if isinstance(v, float | Prior) else 1.0 for k, v in given.items()}

    def _weights(self, names: Sequence[str]) -> Floats:
        """Give the root of c (equation, variable), at a tightness of 1 unless that is a matrix."""
        if not self._is_matrix:
            cross = self.cross or (1.0 if self.conjugate else 0.5)
            return np.where(np.eye(len(names), dtype=bool), 1.0, cross)
        rows = by_series("tightness", self.tightness, names)
        if any(isinstance(row, float) for row in rows):
            raise InputError("tightness must be a number, a prior or a square matrix.")
        return np.array([by_series("a row of tightness", row, names) for row in rows])


def by_series(what: str, given: Any, names: Sequence[str], default: Any = None) -> list[Any]:
    """Give an entry for each series, from one for all, a mapping by name, or a list in order."""
    if isinstance(given, tuple):
        if len(given) != len(names):
            raise InputError(f"There are {len(names)} series, but {what} has length {len(given)}.")
        return list(given)
    if not isinstance(given, Mapping):
        return [default if given is None else given] * len(names)
    for name in given:
        if name not in names:
            raise InputError(f"In {what}: {unknown('series', name, names)}")
    if default is None and (absent := [name for name in names if name not in given]):
        raise InputError(f"There is no entry for {absent[0]} in {what}.")
    return [given.get(name, default) for name in names]


def _positive(name: str, given: Any) -> float:
    if not 1e-50 < (value := check_number(name, given)) < 1e50:
        raise InputError(
            f"{name} must be positive, not {given}. To all but switch a term off, use 1e-6."
        )
    return value


def _frozen(name: str, given: Any, check: Callable[[str, Any], float], depth: int) -> Any:
    """Copy a number, or numbers nested by name or in order, into a form that cannot change."""
    if isinstance(given, pd.DataFrame):
        given = dict(given.iterrows())
    if depth and isinstance(given, Mapping | pd.Series):
        return FrozenMap({str(k): _frozen(name, v, check, depth - 1) for k, v in given.items()})
    if depth and (isinstance(given, list | tuple) or np.ndim(given)):
        return tuple(_frozen(name, item, check, depth - 1) for item in given)
    return check(name, given)
