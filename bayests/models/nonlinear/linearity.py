"""Tests of a linear autoregression against the non-linear ones that bayests fits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import Displayed, count
from bayests._inputs import SeriesLike
from bayests._limits import ORDER, check_size
from bayests._typing import Floats
from bayests.data.transforms import TransformLike
from bayests.data.unmodelled import observed
from bayests.errors import DataError

_LEVEL = 0.05
_FEWEST_ROWS = 8  # for each lag, and one more
_MOST_CHOSEN = 6  # lags


@dataclass(frozen=True, repr=False, eq=False)
class Linearity(Displayed):
    """Whether a linear autoregression describes a series' conditional mean.

    Attributes
    ----------
    table
        For each alternative, the ``statistic``, its ``dof``, its ``p`` value, and ``p_adjusted``
        for the number of tests by Holm's method. ``bic_gain`` is how far its terms lower the BIC.
    order
        That of the linear autoregression.
    """

    table: pd.DataFrame
    order: int
    _advice: dict[str, str]

    @property
    def verdict(self) -> str:
        """The result in words, with the model to try."""
        if self.table.p_adjusted.min() >= _LEVEL:
            return f"No test rejects a linear AR({self.order}) at 5%."
        best = self.table.bic_gain.idxmax()
        return (
            f"A linear AR({self.order}) is rejected at 5%. The best fit comes with {best}, so try "
            f"{self._advice[best]}, and compare by a backtest."
        )

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        return [self.verdict], self.table


def check_linearity(
    y: SeriesLike, order: int | None = None, *, transform: TransformLike = None
) -> Linearity:
    """Test whether to try `SETAR`, `FunctionalAR` or `Bilinear` on a stationary series.

    Each test asks whether more regressors explain the residuals of a linear autoregression. They
    are Lagrange multiplier tests in Wooldridge's robust form, so a moving volatility is no finding.

    Parameters
    ----------
    y
        The series. Rows that touch a missing value are left out.
    order
        The number of lags. By default AIC chooses, up to six.
    transform
        See `Model`.

    Returns
    -------
    Linearity
        A ``table`` of the tests, and a ``verdict``.

    Examples
    --------
    >>> bt.check_linearity(bt.datasets.load("lynx"), 2, transform="log").verdict
    """
    data = observed(y, transform)
    z, seen = (data.y - np.nanmean(data.y)) / np.nanstd(data.y), np.isfinite(data.y).sum()
    p = _chosen(z, seen) if order is None else check_size("order", order, ORDER)
    rows = _lagged(z, p)
    errors = np.full(len(z), np.nan)
    known = np.isfinite(rows).all(axis=1)
    errors[known] = _residuals(rows[known])
    before = np.append(np.nan, errors[:-1])
    if (used := np.isfinite(errors + before)).sum() < _FEWEST_ROWS * (p + 1):
        raise DataError(
            f"Too short: a check of {count(p, 'lag')} needs {_FEWEST_ROWS * (p + 1)} complete "
            f"rows, and {data.name} has {used.sum()}."
        )
    rows, lags = rows[used], rows[used, 2:]
    added = {"bilinear terms": lags * before[used, None]}
    advice = {"bilinear terms": f"Bilinear({p}, 1)"}
    for delay in range(1, p + 1):
        name, switch = f"a switch at lag {delay}", np.tanh(2 * lags[:, [delay - 1]])
        added[name], advice[name] = (
            switch * rows[:, 1:],
            f"SETAR({p}) or FunctionalAR({p}, {delay})",
        )
    if np.abs(errors[used]).max() < 1e-9:
        raise DataError(f"Nothing to test: {data.name} follows from its own lags with no noise.")
    table = pd.DataFrame([_test(rows, x) for x in added.values()], pd.Index(added, name="against"))
    ordered = table.p.sort_values()
    table["p_adjusted"] = (ordered * np.arange(len(table), 0, -1)).cummax().clip(upper=1)
    return Linearity(table, p, advice)


def _lagged(z: Floats, p: int) -> Floats:
    """Give the columns of the value, ones, and the lags."""
    lags = (np.append(np.full(lag, np.nan), z)[: len(z)] for lag in range(1, p + 1))
    return np.column_stack([z, np.ones(len(z)), *lags])


def _residuals(rows: Floats, of: Floats | None = None) -> Floats:
    target = rows[:, 0] if of is None else of
    return target - rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], target)[0]


def _chosen(z: Floats, seen: int) -> int:
    rows = _lagged(z, int(np.clip(seen // (2 * _FEWEST_ROWS), 1, _MOST_CHOSEN)))
    rows = rows[np.isfinite(rows).all(axis=1)]
    squares = [(_residuals(rows[:, :k]) ** 2).sum() for k in range(3, rows.shape[1] + 1)]
    return 1 + int(
        np.argmin(len(rows) * np.log(np.maximum(squares, 1e-300)) + 2 * np.arange(len(squares)))
    )


def _test(rows: Floats, added: Floats) -> dict[str, float]:
    scores = _residuals(rows, added) * _residuals(rows)[:, None]
    slopes, _, dof, _ = np.linalg.lstsq(scores, np.ones(len(rows)))
    statistic = float(scores.sum(axis=0) @ slopes)
    before, after = ((_residuals(x) ** 2).sum() for x in (rows, np.hstack([rows, added])))
    gain = len(rows) * np.log(before / after) - dof * np.log(len(rows))
    return {
        "bic_gain": gain,
        "statistic": statistic,
        "dof": dof,
        "p": special.chdtrc(dof, statistic),
    }
