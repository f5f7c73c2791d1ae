"""The effects of other series: regression, and a transfer function."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayests._limits import check_states, listed
from bayests.core.parameters import Default, Range
from bayests.errors import InputError, check_count
from bayests.models.dlm.components.base import (
    Block,
    Component,
    LaggedRegressor,
    Noise,
    Training,
    Unknown,
    identifier,
)
from bayests.models.dlm.kernels.likelihood import PLAIN
from bayests.priors import Uniform


@dataclass(frozen=True, repr=False)
class Regression(Component):
    """Coefficients ``beta_COLUMN`` on columns of X, each a random walk with ``sigma_COLUMN``.

    Parameters
    ----------
    columns
        One name or several.
    dynamic
        If false, the coefficients are unknown constants.
    lags
        A number k for the lags 0 to k, or a list of them. The first rows of the series, whose
        lags are not known, are left out of the likelihood.
    name, initial, correlated
        See `Component`.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.Regression(["price", "law"], dynamic=False))
    """

    columns: str | Sequence[str]
    dynamic: bool = True
    lags: int | Sequence[int] = field(default=(0,), kw_only=True)

    def __post_init__(self) -> None:
        several = hasattr(self.columns, "__iter__") and not isinstance(self.columns, str)
        self._set("columns", tuple(map(str, self.columns if several else [self.columns])))
        lags = self.lags
        if not isinstance(lags, Sequence | np.ndarray):
            lags = range(check_states(check_count("lags", lags, minimum=0) + 1))
        self._set(
            "lags",
            tuple(sorted({check_count("A lag", lag, minimum=0) for lag in listed("lags", lags)})),
        )
        if not self.columns or not self.lags:
            raise InputError("Regression needs at least one column and one lag.")
        if len(set(map(identifier, self.columns))) < len(self.columns):
            raise InputError(f"Regression's columns must have distinct names: {self.columns}.")
        super().__post_init__()

    def _block(self, name: str) -> Block:
        F = [
            LaggedRegressor(x, lag)
            for x in self.columns
            for lag in np.atleast_1d(self.lags).tolist()
        ]
        words = [identifier(x.name) + f"_lag{x.lag}" * (x.lag > 0) for x in F]
        noises = {word: Noise([i], 1.0) for i, word in enumerate(words)}
        return Block(
            F=F,
            G=np.eye(len(F)),
            states={f"beta_{word}": row for word, row in zip(words, np.eye(len(F)), strict=True)},
            noises=noises if self.dynamic else {},
            start=["diffuse"] * len(F),
        )


@dataclass(frozen=True, repr=False)
class Transfer(Component):
    """An effect that builds up and dies away: effect_t = decay effect_{t-1} + gain_t x_t.

    The regressor is taken as 0 before the first row. The component is named for its column, with
    the parameter ``COLUMN_decay`` and the state ``COLUMN_gain``.

    Parameters
    ----------
    column
        The column of X.
    dynamic
        Whether the gain is a random walk, with ``sigma_COLUMN_gain``.
    name, initial
        See `Component`. ``initial`` is that of the gain.

    Examples
    --------
    >>> model = bt.DLM(bt.Level() + bt.Transfer("advertising"))
    """

    column: str
    dynamic: bool = False

    def __post_init__(self) -> None:
        self._set("column", str(self.column))
        super().__post_init__()

    @property
    def _usual_name(self) -> str:
        return identifier(self.column)

    def _block(self, name: str) -> Block:
        # The states are what is carried over, decay effect_{t-1}, and the gain.
        decay, gain = f"{name}_decay", f"{name}_gain"
        return Block(
            F=[1.0, LaggedRegressor(self.column)],
            G=np.diag([0.0, 1.0]),
            states={gain: np.eye(2)[1]},
            noises={gain: Noise([1], 1.0)} if self.dynamic else {},
            start=[0.0, "diffuse"],
            unknowns=[Unknown(0, 0, PLAIN, decay), Unknown(0, 1, PLAIN, decay, driver=1)],
            ranges={decay: Range(-1.0, 1.0, closed=True)},
            imposed=1,
        )

    def _defaults(self, name: str, training: Training) -> dict[str, Default]:
        return {f"{name}_decay": Default(Uniform(0, 1), 0.5)}
