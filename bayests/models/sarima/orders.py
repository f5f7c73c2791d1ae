"""The orders of a seasonal ARIMA, and its state-space form.

The states are Harvey's for the ARMA, then the last values of the series less its regression, which
start diffuse, and then the constant and the coefficients, which are parameters.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from bayests._limits import check_states
from bayests._typing import Floats, Ints
from bayests.errors import InputError, check_count
from bayests.models.dlm.kernels.likelihood import PLAIN, PRODUCT, Structure

POLYNOMIALS = ("ar", "ma", "seasonal_ar", "seasonal_ma")


class Orders(NamedTuple):
    """(p, d, q)(P, D, Q) with the period s."""

    p: int
    d: int
    q: int
    P: int = 0
    D: int = 0
    Q: int = 0
    s: int = 0

    @classmethod
    def checked(cls, order: Any, seasonal_order: Any) -> "Orders":
        """Read the user's two tuples."""
        parts = [("order", order, "pdq"), ("seasonal_order", seasonal_order, "PDQs")]
        numbers = []
        for name, given, letters in parts[: 1 + (seasonal_order is not None)]:
            if np.shape(given) != (len(letters),):
                raise InputError(f"{name} must be ({', '.join(letters)}), not {given!r}.")
            numbers += [
                check_count(f"{k} in {name}", x, 0) for k, x in zip(letters, given, strict=True)
            ]
        orders = cls(*numbers)
        if not any(orders[3:6]):
            orders = cls(*orders[:3])
        elif orders.s < 2:
            raise InputError(f"The period s in seasonal_order must be at least 2, not {orders.s}.")
        check_states(
            orders.arma_states + orders.lost,
            "Lower the orders, or take a long season as Fourier regressors.",
        )
        return orders

    def __str__(self) -> str:
        return f"({self.p},{self.d},{self.q})" + f"({self.P},{self.D},{self.Q})[{self.s}]" * bool(
            self.s
        )

    @property
    def lengths(self) -> dict[str, int]:
        """The number of coefficients in each polynomial that has any."""
        sizes = (self.p, self.q, self.P, self.Q)
        return {name: size for name, size in zip(POLYNOMIALS, sizes, strict=True) if size}

    @property
    def arma_states(self) -> int:
        """The length of the ARMA's state."""
        return max(self.p + self.s * self.P, self.q + self.s * self.Q + 1)

    @property
    def lost(self) -> int:
        """How many values differencing takes."""
        return self.d + self.s * self.D

    @property
    def differencing(self) -> Floats:
        """The coefficients of (1 - B)^d (1 - B^s)^D."""
        steps = [1] * self.d + [self.s] * self.D
        return functools.reduce(
            np.convolve, (np.r_[1, [0] * (k - 1), -1] for k in steps), np.ones(1)
        )

    def differenced(self, x: Floats) -> Floats:
        """Difference along the first axis."""
        for step in [1] * self.d + [self.s] * self.D:
            x = x[step:] - x[:-step]
        return x

    def _terms(self, kind: str) -> list[tuple[int, int, int]]:
        """Give (lag, position, position) for each term of the product of two polynomials."""
        starts = dict(
            zip(self.lengths, np.cumsum([0, *self.lengths.values()]).tolist(), strict=False)
        )
        own, seasonal = (
            [
                (0, -1),
                *((step * (i + 1), starts[name] + i) for i in range(self.lengths.get(name, 0))),
            ]
            for name, step in ((kind, 1), (f"seasonal_{kind}", self.s))
        )
        return [(i + j, a, b) for (i, a), (j, b) in itertools.product(own, seasonal)]

    def products(self, linear: int) -> Ints:
        """Give the table of `sarima.kernels.likelihood`, with ``linear`` parameters after sigma.

        It makes a root of V of 0, then the AR's coefficients, sigma times the MA's, and the rest.
        """
        r, sigma = self.arma_states, sum(self.lengths.values())
        rows = [(lag, -1 if min(a, b) >= 0 else 1, a, b, -1) for lag, a, b in self._terms("ar")[1:]]
        rows += [(1 + r + lag, 1, a, b, sigma) for lag, a, b in self._terms("ma")]
        rows += [(1 + 2 * r + j, 1, sigma + 1 + j, -1, -1) for j in range(linear)]
        return np.array(sorted(rows), np.int64)

    def design(self, X: Floats, constant: bool, integrated: bool = True) -> Floats:
        """Give F (..., n) for regressors (..., column)."""
        lags = -self.differencing[1:] if integrated else np.empty(0)
        own = np.concatenate([np.eye(self.arma_states)[0], lags, [1.0] * constant])
        return np.concatenate([np.broadcast_to(own, (*X.shape[:-1], len(own))), X], axis=-1)

    def structure(self, y: Floats, X: Floats, constant: bool, integrated: bool = True) -> Structure:
        """Give the tables for X (T or 1, column), or for differences if not ``integrated``."""
        r, lost, F = self.arma_states, self.lost * integrated, self.design(X, constant, integrated)
        n = F.shape[1]
        G, lags, linear = np.zeros((n, n)), np.arange(r, r + lost), np.arange(r + lost, n)
        G[range(r - 1), range(1, r)] = G[lags[1:], lags[:-1]] = G[linear, linear] = 1
        G[lags[:1], : r + lost + constant] = F[0, : r + lost + constant]
        ar, ma = (sorted({lag for lag, _, _ in self._terms(kind)}) for kind in ("ar", "ma"))
        G_terms = np.array([(k - 1, 0, PLAIN, k, 0, -1) for k in ar[1:]], np.int64).reshape(-1, 6)
        W_terms = [(i, j, PRODUCT, 1 + r + i, 1 + r + j, -1) for i in ma for j in ma]
        return Structure(
            y=np.array(y[:, None], order="C"),
            F=np.array(F[:, None], order="C"),
            G_at=np.array(np.vstack([G_terms[:, :2], np.argwhere(G)]).T, order="C"),
            G_known=np.concatenate([np.zeros(len(G_terms)), G[G != 0]]),
            G_terms=G_terms,
            W_terms=np.array(W_terms, np.int64),
            m=np.zeros(n),
            C=np.zeros((n, n)),
            diffuse=lags,
            stationary=np.array([[0, r]], np.int64),
            m_terms=np.column_stack([linear, 1 + 2 * r + np.arange(len(linear))]),
        )
