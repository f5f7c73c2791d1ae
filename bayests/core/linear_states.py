"""Hidden states with a linear normal law, as one PyMC variable. Imports PyMC.

The variable is the path itself, with the density of the textbook. Samplers see it through a
transform under which its posterior is nearly standard normal whatever the parameters, so there is
no funnel, whether the data say much about the states or little. See `kernels.linear_states`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayests._typing import Bools, Floats, Ints, Rng
from bayests.core.distribution import as_float, checked, series_variable
from bayests.core.ops import log_terms_op
from bayests.kernels import linear_states as kernels

_GAINS = log_terms_op(kernels.gains, kernels.gains_pullback, differentiable=2, ndim=2)
_PATH = log_terms_op(kernels.path, kernels.path_pullback, differentiable=5, ndim=2)
_LOG_ROOT_2PI = np.float64(0.5 * np.log(2 * np.pi))


@dataclass(frozen=True, eq=False)
class StateLaw:
    """``theta_t = shift + G_t theta_{t-1} + root N(0, I)``, from ``mean + first_root N(0, I)``.

    The numbers may be PyMC variables. A state that is not `noisy` follows from the time before,
    and one that is not `unknown` starts at its mean. The roots are lower triangular.
    """

    G: Any  # (T or 1, entry); the first row of T is unused
    G_at: Ints  # (2, entry)
    shift: Any  # (n,)
    root: Any  # (r, r)
    noisy: Ints  # (r,)
    mean: Any  # (n,)
    first_root: Any  # (f, f), with the identity's rows for diffuse states
    unknown: Ints  # (f,)
    diffuse: Bools  # (f,): whether each has a flat prior

    @classmethod
    def scalar(cls, shift: Any, slope: Any, sd: Any | None, mean: Any, first_sd: Any) -> "StateLaw":
        """Describe an AR(1), which has no noise if ``sd`` is None."""
        G, shift, mean, first = (as_float(x)[None] for x in (slope, shift, mean, first_sd))
        root, zero = np.empty((0, 0)) if sd is None else as_float(sd)[None, None], np.zeros(1, int)
        noisy, at = zero[:0] if sd is None else zero, np.zeros((2, 1), int)
        return cls(G[None], at, shift, root, noisy, mean, first[None], zero, np.zeros(1, bool))


def while_zero(x: Any, scale: Any, what: str) -> Any:
    """Give x, with a check on a scale that was fixed at 0, and so has no shocks in the graph."""
    message = f"{what} was fixed at 0 when the graph was built. Give its new value in priors=."
    return checked(x, pt.eq(scale, 0), message)


def LinearStates(
    name: str, law: StateLaw, F: Floats, values: Floats, precisions: Floats, **kwargs: Any
) -> Any:
    """Add a path of states to the current model, shaped as F: (T, n), or (T,) for one state.

    The transform takes the likelihood to be about that of normal ``values`` (T,) of ``F_t theta_t``
    with the given ``precisions``, which are 0 where nothing is seen. They change no density.
    """
    rows = F.reshape(len(F), -1)
    A = np.sqrt(precisions)[:, None] * np.column_stack([rows, -np.nan_to_num(values)])
    states, n = _Path(law, A, F.shape), rows.shape[1]

    # The constant state is the last: `shift` is its column of G.
    G = as_float(law.G)
    last = pt.broadcast_to(pt.concatenate([as_float(law.shift), np.ones(1)]), (G.shape[0], n + 1))
    pick = np.eye(n + 1)
    B = [as_float(law.first_root).T @ pick[law.unknown], as_float(law.root).T @ pick[law.noisy]]
    parameters = [
        pt.concatenate([G, last], axis=1),
        pt.concatenate(B),
        pt.concatenate([as_float(law.mean), np.ones(1)]),
        np.zeros(F.shape),
    ]
    out = "(t)" if F.ndim == 1 else "(t,n)"
    return series_variable(
        name,
        parameters,
        f"(a,e),(s,c),(c),{out}->{out}",
        states.log_terms,
        states.draw,
        support_point=lambda _, size, *given: states.backward(np.zeros(states.size), *given),
        default_transform=states,
        class_name="LinearStates",
        **kwargs,
    )


class _Path(Transform):
    """The density, the draws and the transform of one `LinearStates`, given G, B and m."""

    name = "white"

    def __init__(self, law: StateLaw, A: Floats, shape: tuple[int, ...]) -> None:
        self.T, self.n, self.A, self.shape = len(A), A.shape[1] - 1, A, shape
        self.unknown, self.noisy, self.f = law.unknown, law.noisy, len(law.unknown)
        self.precision, self.sizes = (
            np.where(law.diffuse, 0.0, 1.0),
            np.array([self.T, self.f], float),
        )
        self.G_at = np.hstack([law.G_at, [range(self.n + 1), [self.n] * (self.n + 1)]])
        self.size, self.ndim_supp = self.f + (self.T - 1) * len(law.noisy), len(shape)

    def log_terms(self, value: Any, G: Any, B: Any, m: Any, _: Any) -> Any:
        """Give the log density of each time's states, given those before."""
        first, later, _ = self._shocks(value, G, B, m)
        log_roots = self._log_roots(B)
        start = (self.precision * (0.5 * first**2 + _LOG_ROOT_2PI)).sum() + log_roots[0]
        steps = (0.5 * later**2 + _LOG_ROOT_2PI).sum(axis=1) + log_roots[1]
        return -pt.concatenate([start[None], steps])

    def draw(self, rng: Rng, *given: Floats) -> Floats:
        """Simulate. A flat prior cannot be drawn from, so diffuse states start given the data."""
        (G, B, m), G_at = (np.array(x, order="C") for x in given[:3]), self.G_at.astype(float)
        gains = np.tile(np.eye(self.n + 2)[-1], (self.size, 1))
        if (flat := np.flatnonzero(self.precision == 0)).size:
            gains[flat] = kernels.gains(G, B, G_at, self.precision, self.A)[flat]
        x = kernels.path(rng.standard_normal(self.size), gains, G, B, m, G_at, self.sizes)
        return x[:, :-1].reshape(self.shape)

    def backward(self, value: Any, *inputs: Any) -> Any:
        """Give the states."""
        G, B, m = inputs[-4:-1]
        x = _PATH(value, self._gains(G, B), G, B, m, self.G_at, self.sizes)
        return x[:, :-1].reshape(self.shape)

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Give z."""
        G, B, m = inputs[-4:-1]
        first, later, expected = self._shocks(value, G, B, m)
        moves = first[:, None] * B[: self.f], later[:, :, None] * B[self.f :]
        met = [
            start + pt.cumsum(move, axis=-2) - move
            for start, move in zip((m, expected[:, None]), moves, strict=True)
        ]
        x = pt.concatenate([met[0], met[1].reshape((self.size - self.f, self.n + 1))])
        gains, shocks = self._gains(G, B), pt.concatenate([first, later.ravel()])
        k, q = gains[:, :-1], gains[:, -1]
        return pt.specify_shape((q * shocks + (k * x).sum(axis=1)) / pt.sqrt(q), (self.size,))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """Give the log Jacobian, which depends on the parameters alone."""
        G, B, _ = inputs[-4:-1]
        first, later = self._log_roots(B)
        return first + (self.T - 1) * later - 0.5 * pt.log(self._gains(G, B)[:, -1]).sum()

    def _gains(self, G: Any, B: Any) -> Any:
        return _GAINS(G, B, self.G_at, self.precision, self.A)

    def _log_roots(self, B: Any) -> tuple[Any, Any]:
        logs = pt.log(B[np.arange(self.f + len(self.noisy)), np.append(self.unknown, self.noisy)])
        return logs[: self.f].sum(), logs[self.f :].sum()

    def _shocks(self, value: Any, G: Any, B: Any, m: Any) -> tuple[Any, Any, Any]:
        """Give the standard shocks (f,) and (T - 1, r), and each later state before its shocks."""
        x = pt.concatenate([value.reshape((self.T, self.n)), np.ones((self.T, 1))], axis=1)
        entries = G[pt.minimum(np.arange(1, self.T), G.shape[0] - 1)]
        expected = (entries * x[:-1, self.G_at[1]]) @ np.eye(self.n + 1)[self.G_at[0]]
        first = _standardised((x[0] - m)[None], B[: self.f], self.unknown)[0]
        return first, _standardised(x[1:] - expected, B[self.f :], self.noisy), expected


def _standardised(changes: Any, B: Any, states: Ints) -> Any:
    """Solve ``shocks @ B = changes`` on the columns of the states that have a shock."""
    if len(states) < 2:
        return changes[:, states] / B[np.arange(len(states)), states]
    return pt.linalg.solve_triangular(B[:, states].T, changes[:, states].T, lower=True).T
