"""A VECM as a regression in which every coefficient has the prior N(0, cov).

    changes = levels* B a' + others* c' + N(0, cov)

``levels*`` are the lagged levels and any restricted term, less what the free deterministic terms
explain, and whitened. B (m, r) is orthonormal and uniform. ``others*`` are the scaled lags of the
changes and the whitened deterministic terms. The training rows decide all these maps.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayests._typing import Draws, Floats, Rng
from bayests.core.parameters import REAL, Default, Entry, Parameters
from bayests.priors import Cointegration, Normal

SPACE, STACKED = "space", "stacked"
ROUNDNESS = 30
"""The basis in the PyMC model is a normal matrix, weighted by det(B' B) to half this power. That
leaves its space uniform, and keeps it from the singular matrices at which NUTS would diverge."""
_VAGUE = 100.0  # the prior sd of a deterministic term's effect, in sds of the shocks


class Rows(NamedTuple):
    """The rows of the regression."""

    changes: Floats  # (T, n)
    columns: dict[str, Floats]  # (T, k) for each block of coefficients, ``long_run`` first


def _whitening(x: Floats) -> Floats:
    """Give M such that x M has orthogonal columns with a mean square of 1."""
    return np.linalg.inv(np.linalg.qr(x, mode="r")) * math.sqrt(len(x)) if x.size else np.eye(0)


def orthonormal(B: Floats) -> Floats:
    """Give the bases (..., m, r) that Gram and Schmidt make, as the PyMC model does."""
    return np.linalg.solve(np.linalg.cholesky(B.mT @ B), B.mT).mT


def bartlett(nu: float, shape: tuple[int, ...], rng: Rng) -> Floats:
    """Draw lower triangular roots of standard Wishart matrices. The last of the shape is n."""
    diagonal = np.sqrt(rng.chisquare(nu - np.arange(shape[-1]), shape))
    lower = np.tril(rng.standard_normal((*shape, shape[-1])), -1)
    return lower + diagonal[..., None] * np.eye(shape[-1])


@dataclass(frozen=True)
class VECMDesign:
    """The regression for one set of data. Fixed blocks are taken out of the changes."""

    rows: Rows
    training: Rows
    rank: int
    prior: Cointegration
    priors: Mapping[str, Any]

    def for_rows(self, rows: Rows) -> "VECMDesign":
        """Give the regression of other rows, without working out the prior again."""
        other = replace(self, rows=rows)
        vars(other).update(maps=self.maps, scales=self.scales, m=self.m)
        return other

    @cached_property
    def free(self) -> list[str]:
        """The blocks that are sampled."""
        return [name for name in self.rows.columns if self.priors[name] is self.prior]

    @cached_property
    def scales(self) -> Floats:
        """The sd of each series' changes."""
        return self.training.changes.std(axis=0)

    def _joined(self, rows: Rows, names: Any) -> Floats:
        kept = [rows.columns[name] for name in self.free if name in names]
        return np.hstack([np.empty((len(rows.changes), 0)), *kept])

    @cached_property
    def m(self) -> int:
        """The number of terms that a sampled relation may have."""
        return self._joined(self.rows, ["long_run"]).shape[1]

    @property
    def r(self) -> int:
        """The number of sampled relations."""
        return self.rank if self.m else 0

    @cached_property
    def maps(self) -> Floats:
        """What turns the free columns into ``levels*`` and ``others*``."""
        parts = (["long_run"], ["short_run"], ["intercept", "beta"])
        levels, lags, known = (self._joined(self.training, names) for names in parts)
        plain = _whitening(known)
        explained = plain @ (known @ plain).T @ levels / len(levels)
        white = self.prior.adjustment * _whitening(levels - known @ explained)
        orders = np.arange(1, lags.shape[1] // len(self.scales) + 1)
        shrunk = np.diag(self.prior.tightness / np.outer(orders, self.scales).ravel())
        maps = block_diag(white, shrunk, _VAGUE * plain)
        maps[len(maps) - len(plain) :, : self.m] = -explained @ white
        return maps

    @cached_property
    def regression(self) -> tuple[Floats, Floats]:
        """``levels*`` beside ``others*``, and what they are to explain."""
        target = self.rows.changes.copy()
        for name, columns in self.rows.columns.items():
            if name not in self.free:
                fixed = np.array(self.priors[name])
                by_equation = fixed.swapaxes(0, 1) if name == "short_run" else fixed
                target -= columns @ by_equation.reshape(len(self.scales), -1).T
        return self._joined(self.rows, self.free) @ self.maps, target

    def named(self, B: Any, stacked: Any) -> dict[str, Any]:
        """Give the free blocks, from B (..., m, r) and a beside c (..., n, r + k).

        They may be arrays or PyTensor variables.
        """
        coefficients = stacked[..., self.r :] @ self.maps[:, self.m :].T
        if self.r:
            coefficients += stacked[..., : self.r] @ B.mT @ self.maps[:, : self.m].T
        named, start, n = {}, 0, len(self.scales)
        for name in self.free:
            width = self.rows.columns[name].shape[1]
            block, start = coefficients[..., start : start + width], start + width
            if name == "short_run":
                leading = [block.shape[axis] for axis in range(block.ndim - 1)]
                block = block.reshape((*leading, width // n, n)).swapaxes(-3, -2)
            named[name] = block[..., 0] if name == "intercept" else block
        return named


@dataclass(frozen=True, kw_only=True)
class VecmParameters(Parameters):
    """A VECM's parameters. The free blocks are made from a basis and the stacked coefficients."""

    design: VECMDesign

    def parts(self, name: str) -> dict[str, Entry]:
        """See `Parameters.parts`. Their priors only mark them as unbounded."""
        design = self.design
        if name not in design.free[:1]:
            return super().parts(name)
        width, equations = design.r + len(design.maps) - design.m, self.own["cov"].default.coords
        axes = {STACKED: {f"{STACKED}_entry": range(width), "equation": equations["equation"]}}
        if design.r:
            axes[SPACE] = {f"{SPACE}_entry": range(design.m), "relation": range(1, design.r + 1)}
        unit = Normal(0, 1)
        return {k: Entry(unit, REAL.limits, Default(unit, 0.0, coords=v)) for k, v in axes.items()}

    @property
    def plain(self) -> Parameters:
        """The parameters that are not free blocks."""
        return Parameters({k: entry for k, entry in self.own.items() if k not in self.design.free})

    def draw(self, n: int, rng: Rng) -> Draws:
        """See `Parameters.draw`."""
        design, draws = self.design, self.plain.draw(n, rng)
        size = (n, len(design.scales), design.r + len(design.maps) - design.m)
        stacked = np.linalg.cholesky(draws["cov"]) @ rng.standard_normal(size)
        draws |= design.named(orthonormal(rng.standard_normal((n, design.m, design.r))), stacked)
        return {name: draws[name] for name in self.own}
