"""A filter's state at every time, and the retrospective analysis that follows from them.

With B_t = Cov(theta_t, theta_{t+1}) R_{t+1}^-1, a state given the next is normal with the mean
m_t + B_t (theta_{t+1} - a_{t+1}). The covariance is the one that the filter carried through any
intervention, so that smoothing stays coherent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from bayests._typing import Bools, Floats, Rng
from bayests.kernels.linalg import cholesky, draw_inverse_wishart
from bayests.models.sequential.kernels import state
from bayests.models.sequential.kernels.filtering import TERM, begin, look_back, run
from bayests.models.sequential.kernels.state import FilterState, Setup


@dataclass(frozen=True)
class FilterHistory:
    """The filter at every time, for one value of the parameters. Variances are in units of V."""

    values: Floats
    setup: Setup
    states: FilterState

    @classmethod
    def of(cls, values: Floats, setup: Setup) -> "FilterHistory":
        """Run the filter."""
        (flat, W), (T, q) = begin(values, setup), setup.structure.y.shape
        records = np.empty((T, flat.size))
        run(values, setup, W, flat, 0, T, records[:0], records)
        return cls(values, setup, state.views_of(records, setup.kind, len(W), q, setup.lags))

    def _layer(self, layer: int) -> tuple[Floats, Floats]:
        Z = self.states.Z[:, layer]
        return Z[..., Z.shape[1] :], Z[..., : Z.shape[1]]

    @property
    def posterior(self) -> tuple[Floats, Floats]:
        """The m (T, n, q) and C (T, n, n)."""
        return self._layer(state.POSTERIOR)

    @property
    def prior(self) -> tuple[Floats, Floats]:
        """The a and R. A mixture's R weighs its regimes by their revised probabilities."""
        a, R = self._layer(state.PRIOR)
        if self.setup.kind != state.MIXTURE:
            return a, R
        noise = self.states.Z[:, state.HELD : state.HELD + state.REGIMES, :, :-1]
        chances = np.where(np.isnan(self.revised), self.chances, self.revised)
        return a, R + np.einsum("tr,trij->tij", chances, noise)

    @property
    def chances(self) -> Floats:
        """A mixture's probabilities (T, regime), as first seen."""
        return self.states.x[:, state.CHANCE : state.CHANCE + state.REGIMES]

    @property
    def revised(self) -> Floats:
        """The same, given one more value."""
        later = self.states.x[1:, state.REVISED : state.REVISED + state.REGIMES]
        return np.vstack([later, np.full(state.REGIMES, np.nan)])

    @property
    def unseen(self) -> Bools:
        """Whether nothing is yet known of a state, as (T, n)."""
        return self.states.marks[:, state.UNSEEN] > 0

    @cached_property
    def dof(self) -> Floats:
        """The n (T,). Within the diffuse period, it is that at its end."""
        return self._after_diffuse_period(self.states.x[:, state.DOF])

    @cached_property
    def S(self) -> Floats:
        """The estimate (T, q, q) of V, likewise."""
        if np.isinf(self.dof[0]):
            return self.states.x[:, state.SCALE, None, None]
        root = self._after_diffuse_period(self.states.root)
        return root @ root.mT / self.dof[:, None, None]

    def _after_diffuse_period(self, x: Floats) -> Floats:
        return x[np.maximum(np.arange(len(x)), self.setup.n_diffuse - 1)]

    @cached_property
    def _looking_back(self) -> tuple[Floats, Floats]:
        """The n and S of each time given all the data: West and Harrison's approximation."""
        delta = self.values[0] if np.isfinite(self.dof[0]) else 1.0
        if delta == 1:
            return np.full(len(self.S), self.dof[-1]), np.broadcast_to(self.S[-1], self.S.shape)

        def mixed(x: Floats) -> Floats:
            own = np.vstack([(1 - delta) * x[:-1], x[-1:]]).reshape(len(x), 1, -1)
            gain = np.full((len(x), 1, 1), delta)
            return look_back(gain, np.array(own, order="C"), False).reshape(x.shape)

        return mixed(self.dof[:, None])[:, 0], np.linalg.inv(mixed(np.linalg.inv(self.S)))

    @cached_property
    def _backward(self) -> tuple[Floats, Floats, Floats]:
        """The B, and the offset and the variance of a state given the next, if there is one."""
        (m, C), (a, R), link = self.posterior, self.prior, self._layer(state.LINK)[1]
        sd = np.sqrt(np.abs(R[1:].diagonal(axis1=1, axis2=2)))[..., None]
        sd = np.where(sd > 1e-140, sd, 1.0)  # A state damped to nothing counts as known.
        inverse = np.linalg.pinv(R[1:] / sd / sd.mT, 1e-14, hermitian=True) / sd / sd.mT
        B, offset, variance = np.zeros(C.shape), np.array(m, order="C"), np.array(C, order="C")
        B[:-1] = link[1:].mT @ inverse
        # A flat start costs half the digits, so B is refined, and the variance is in a form that
        # its errors do not reach.
        B[:-1] += (link[1:].mT - B[:-1] @ R[1:]) @ inverse
        offset[:-1] -= B[:-1] @ a[1:]
        variance[:-1] -= B[:-1] @ (2 * link[1:] - R[1:] @ B[:-1].mT)
        return B, offset, (variance + variance.mT) / 2

    def filtered(self, H: Floats) -> tuple[Floats, Floats]:
        """Give the mean and sd (T, row, q) of H times the state, given the values so far."""
        (m, C), unknown = self.posterior, self.unseen @ (H != 0).T
        unknown[: max(self.setup.n_diffuse - 1, 0)] = True
        mean, sd = H @ m, _sd(H, C, self.S, self.dof)
        return np.where(unknown[..., None], np.nan, mean), np.where(unknown[..., None], np.inf, sd)

    def smoothed(self, H: Floats) -> tuple[Floats, Floats]:
        """Give the same, given all the values."""
        (mean, C), (dof, S) = (x.copy() for x in self._smoothed_states), self._looking_back
        unknown = ((H != 0) @ self.unseen[-1])[:, None]
        mean, sd = H @ self._filled(mean), self._filled_sd(H, C, S, dof)
        return np.where(unknown, np.nan, mean), np.where(unknown, np.inf, sd)

    def _filled(self, x: Floats) -> Floats:
        """Give a state that was unseen, in (T, n, ...), the value that it had when first seen."""
        for i in np.flatnonzero(self.unseen[0] & ~self.unseen[-1]):
            x[self.unseen[:, i], i] = x[self.unseen[:, i].argmin(), i]
        return x

    def _filled_sd(self, H: Floats, C: Floats, S: Floats, dof: Floats) -> Floats:
        for i in np.flatnonzero(self.unseen[0] & ~self.unseen[-1]):
            C[self.unseen[:, i], i, i] = C[self.unseen[:, i].argmin(), i, i]
        return _sd(H, C, S, dof)

    @cached_property
    def _roots(self) -> tuple[Floats, Floats]:
        """Factors of each state's variance given the next, and of each time's V over the last's."""
        variance, S = self._backward[2], np.linalg.cholesky(self._looking_back[1])
        sd = np.sqrt(np.abs(variance.diagonal(axis1=1, axis2=2)))[..., None]
        unit = np.sqrt(np.abs(self.posterior[1][-1].diagonal()))[:, None] + sd + 1e-150
        sizes, axes = np.linalg.eigh(variance / unit / unit.mT)
        return unit * axes * np.sqrt(np.maximum(sizes, 0))[:, None], S @ np.linalg.inv(S[-1])

    def draw(self, rng: Rng) -> Floats:
        """Draw the states (T, n, q) given all the values."""
        return self._filled(self.draw_from(0, rng)[0])

    def draw_from(self, first: int, rng: Rng) -> tuple[Floats, Floats]:
        """Draw the states from one row on, and a root (row, q, q) of the V that goes with each."""
        B, offset, root, ratio = (x[first:] for x in (*self._backward[:2], *self._roots))
        V, dof = np.array(self.S[-1], order="C"), self.dof[-1]
        if np.isfinite(dof):
            V = draw_inverse_wishart(dof + len(V) - 1, dof * V, rng)
        roots = ratio @ np.linalg.cholesky(V)
        noise = root @ rng.standard_normal(offset.shape) @ roots.mT
        return look_back(B, offset + noise, False), roots

    @cached_property
    def _smoothed_states(self) -> tuple[Floats, Floats]:
        B, offset, variance = self._backward
        return look_back(B, offset, False), look_back(B, variance, True)

    def draw_at(self, row: int, rng: Rng) -> tuple[Floats, Floats]:
        """Draw the states (n, q) and V of one row, from their law given all the values."""
        (mean, C), (dof, S) = (
            (x[row] for x in own) for own in (self._smoothed_states, self._looking_back)
        )
        V = draw_inverse_wishart(dof + len(S) - 1, dof * S, rng)
        return mean + cholesky(C) @ rng.standard_normal(mean.shape) @ cholesky(V).T, V


def histories(setup: Setup) -> Callable[[Floats], FilterHistory]:
    """Give the history as a function of the parameters, which remembers its last answer."""
    latest = lru_cache(1)(lambda key: FilterHistory.of(np.frombuffer(key).copy(), setup))
    return lambda values: latest(values.tobytes())


def _sd(H: Floats, C: Floats, S: Floats, dof: Floats) -> Floats:
    variance = np.maximum(np.einsum("ri,tij,rj->tr", H, C, H, optimize=True), 0)[..., None]
    with np.errstate(divide="ignore", invalid="ignore"):
        tails = 1 / np.maximum(1 - 2 / dof, 0)[:, None, None]
        return np.sqrt(variance * S.diagonal(axis1=1, axis2=2)[:, None] * tails)


class Run(NamedTuple):
    """One pass of the filter. See `sequential.kernels.filtering.run`."""

    values: Floats
    last: Floats
    W: Floats
    trace: Floats

    @classmethod
    def of(cls, values: Floats, setup: Setup) -> "Run":
        """Run the filter."""
        (flat, W), trace = begin(values, setup), np.zeros((len(setup.structure.y), 3))
        run(values, setup, W, flat, 0, len(trace), trace, trace[:0])
        return cls(values, flat, W, trace)

    @property
    def terms(self) -> Floats:
        """The log density of each value."""
        return self.trace[:, TERM]
