"""The tables of `dlm.kernels.likelihood`, read as a PyTensor graph. Imports PyMC."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.containers import add_regressors
from bayests.core.linear_states import LinearStates, StateLaw, while_zero
from bayests.core.ops import log_terms_op
from bayests.core.state_form import RESERVED, StateForm
from bayests.data.calendars import joined
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.errors import InputError
from bayests.kernels.linalg import cholesky
from bayests.models.dlm.components.model import vectors
from bayests.models.dlm.distribution import DynamicLinear
from bayests.models.dlm.kernels import stationary
from bayests.models.dlm.kernels.likelihood import (
    COLUMN,
    COSINE,
    DRIVER,
    FIRST,
    FORM,
    MINUS_SINE,
    PLAIN,
    PRODUCT,
    ROW,
    SECOND,
    SINE,
    SQUARE,
    Structure,
    system_of,
)

THETA = "theta"

_STATIONARY = log_terms_op(stationary.covariance, stationary.pullback, differentiable=2, ndim=2)


class Symbolic(NamedTuple):
    """The parts of a system that depend on the parameters."""

    G: Any  # (n, n), or (T, n, n) if a regressor drives it or the seasons cross a holiday
    W: Any
    m: Any
    C: Any


def scalars(parameters: list[Any]) -> list[Any]:
    """Lay the parameters end to end."""
    return [x[i] for x in parameters for i in np.ndindex(*x.shape.eval(mode="FAST_COMPILE"))]


def symbolic(structure: Structure, values: list[Any]) -> Symbolic:
    """Read the tables, as `dlm.kernels.likelihood.system_of` does."""
    n, terms = structure.m.size, structure.G_terms
    G: Any = np.zeros((n, n))
    G[*structure.G_at] = structure.G_known
    constant = G = _filled(G, terms[terms[:, DRIVER] < 0], values)
    if structure.kinds.size:
        G = _by_kind(structure, constant)[structure.kinds[: len(structure.y)]]
    for term in terms[terms[:, DRIVER] >= 0]:
        driver = pt.concatenate([np.zeros(1), structure.F[:-1, 0, term[DRIVER]]])
        G = G + driver[:, None, None] * _filled(np.zeros((n, n)), term[None], values)
    W = _filled(np.zeros((n, n)), structure.W_terms, values)

    C: Any = structure.C
    for first, size in structure.stationary:
        block = np.s_[first : first + size, first : first + size]
        C = pt.as_tensor(C)[block].set(_STATIONARY(constant[block], W[block]))
    m: Any = structure.m
    for state, position in structure.m_terms:
        m = pt.as_tensor(m)[state].set(values[position])
    return Symbolic(G, W, m, C)


def observe(structure: Structure, values: list[Any]) -> None:
    """Add a DLM's observed ``y`` to the current model."""
    observe_system(structure, symbolic(structure, values), values[0] ** 2)


def observe_system(structure: Structure, system: Symbolic, V: Any) -> None:
    """Do so given G, V and W, which may vary with time."""
    (G, W, m, C), n = system, structure.m.size
    pattern = np.zeros((n, n), bool)
    pattern[*structure.G_at] = True
    DynamicLinear(
        "y",
        F=structure.F[:, 0] if len(structure.F) > 1 else structure.F[0, 0],
        G=G,
        V=V,
        W=W,
        initial_mean=m,
        initial_cov=C,
        diffuse=np.isin(np.arange(n), structure.diffuse),
        G_pattern=pattern,
        observed=structure.y[:, 0],
        dims="time",
    )


@dataclass(frozen=True)
class ComponentForm(StateForm):
    """The state vector ``theta`` of a model of components, and the named states that it holds."""

    def add_states(
        self, variables: dict[str, Any], values: Floats, variances: Floats
    ) -> tuple[Any, dict[str, Any]]:
        """Add the regressors and the states, given normal pseudo-observations (T,).

        Returns F theta at the modelled times, and the columns of X by name.
        """
        graph, data, assembly = pm.modelcontext(None), self.data, self.model._assembly
        graph.add_coords({"state_time": plain_times(data.times), "state": assembly.labels})
        names, structure = data.regressors.names, self.model._structure(data)
        columns = add_regressors(names, data.X, "state_time")
        known = np.broadcast_to(structure.F[:, 0], (len(data.y), assembly.size))
        F = [pt.as_tensor(column) for column in known.T]
        for i, (name, lag) in assembly.columns.items():
            F[i] = pt.concatenate([np.zeros(lag), columns[name][: len(known) - lag]])
        system = symbolic(
            structure._replace(F=pt.stack(F, axis=1)[:, None]), scalars(list(variables.values()))
        )
        precisions = np.where(np.isnan(structure.y[:, 0]), 0, 1 / variances)
        law, dims = self._law(structure, system), ("state_time", "state")
        theta = LinearStates(THETA, law, known, values, precisions, dims=dims)

        # The signal goes through the named states, so that a change to one of them reaches y.
        named = {
            row.tobytes(): pm.Deterministic(name, theta @ row, dims="state_time")
            for name, row in self._named.items()
        }
        signal, unit = pt.zeros(len(known)), np.eye(assembly.size)
        for part in assembly.parts.values():
            own = range(assembly.size)[part.states]
            row = known[0] * np.isin(range(assembly.size), own) + 0.0
            constant = not (assembly.columns.keys() & own or np.ptp(known[:, own], axis=0).any())
            if constant and row.tobytes() in named:
                signal += named[row.tobytes()]
                continue
            for i in (i for i in own if i in assembly.columns or known[:, i].any()):
                signal += F[i] * named.get(unit[i].tobytes(), theta[:, i])
        return signal[self.model._modelled(data)], columns

    @property
    def _named(self) -> dict[str, Floats]:
        """The row of each state of `Fit.states`, marked if its name is taken."""
        dims = [dim for entry in self.parameters.entries.values() for dim in entry.default.coords]
        taken = {*self.parameters.entries, *dims, *RESERVED, THETA}
        rows = self.model._assembly.reported
        return {f"{name}_state" if name in taken else name: row + 0.0 for name, row in rows.items()}

    def _law(self, structure: Structure, system: Symbolic) -> StateLaw:
        n, typical = structure.m.size, system_of(vectors(self.typical)[0], structure)
        flat = np.isin(np.arange(n), structure.diffuse)
        W, C = pt.as_tensor(system.W), pt.as_tensor(system.C) + np.diag(1.0 * flat)
        noisy, unknown = (
            np.flatnonzero(np.diag(x)) for x in (typical.W[0], typical.C + np.diag(flat))
        )
        if np.count_nonzero(np.diag(cholesky(typical.W[0]))) < noisy.size:
            raise InputError("The states have no density, since a fixed covariance is singular.")
        mean = pt.as_tensor(system.m)
        if (still := np.setdiff1d(structure.W_terms[:, ROW], noisy)).size:
            mean = while_zero(mean, W[still, still], "A state's noise")
        correlated = (structure.W_terms[:, FORM] == PLAIN).any()
        return StateLaw(
            G=pt.as_tensor(system.G).reshape((-1, n, n))[:, structure.G_at[0], structure.G_at[1]],
            G_at=structure.G_at,
            shift=np.zeros(n),
            root=_root(W, noisy, correlated),
            noisy=noisy,
            mean=mean,
            first_root=_root(C, unknown, len(structure.stationary) > 0),
            unknown=unknown,
            diffuse=flat[unknown],
        )

    def draw(self, draws: Draws, rng: Rng) -> Draws:
        """See `StateForm`."""
        theta = self.model._state_draws(self.data, draws, rng, np.transpose)
        return {THETA: np.moveaxis(theta, 0, -1)}

    @property
    def continued(self) -> tuple[str, ...]:
        """See `StateForm`."""
        return THETA, *self._named

    def signal_ahead(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """Carry the states on from an origin, and give F theta at each step."""
        assembly, theta = self.model._assembly, draw[THETA][0, origin - 1]
        for name, row in self._named.items():
            if name in draw:  # It may have been set apart from theta.
                theta = theta + row * (draw[name][0, origin - 1] - row @ theta) / (row @ row)
        labels = joined(data.series.index, data.future)
        longer = replace(data, series=data.series.reindex(labels), future=None)
        values = vectors({name: draw[name] for name in self.parameters.own})[0]
        system = system_of(values, assembly.structure(longer, len(self.model._own_ranges())))
        G, signal = np.zeros((assembly.size,) * 2), np.empty(steps)
        shocks = rng.standard_normal((steps, assembly.size)) @ cholesky(system.W[0]).T
        for step, t in enumerate(range(origin, origin + steps)):
            G[*system.G_at] = system.G[min(t, len(system.G) - 1)]
            theta = G @ theta + shocks[step]
            signal[step] = system.F[min(t, len(system.F) - 1), 0] @ theta
        return signal


@dataclass(frozen=True)
class DLMForm(ComponentForm):
    """The states, and each value as normal about its signal."""

    def observe(self, variables: dict[str, Any]) -> None:
        """See `StateForm`."""
        if self.parameters.priors["sigma_obs"] == 0:
            raise InputError(
                "With sigma_obs fixed at 0, y has no density given the states. Use to_pymc(y), "
                "which integrates them out."
            )
        y, rows = self.data.y, self.model._modelled(self.data)
        signal, _ = self.add_states(variables, y, np.full(len(y), self.typical["sigma_obs"] ** 2))
        observed = pm.Data("y_data", y[rows], dims="time")
        pm.Normal("y", signal, variables["sigma_obs"], observed=observed, dims="time")

    def simulate(
        self, data: Observations, draw: Draws, origin: int, steps: int, rng: Rng
    ) -> Floats:
        """See `StateForm`."""
        return rng.normal(self.signal_ahead(data, draw, origin, steps, rng), draw["sigma_obs"])


def _root(covariance: Any, states: Ints, full: bool) -> Any:
    """Give the Cholesky factor of the covariance of some states."""
    if not states.size:
        return np.empty((0, 0))
    if full:
        return pt.linalg.cholesky(covariance[np.ix_(states, states)])
    return pt.sqrt(covariance[states, states]) * np.eye(states.size)


def _by_kind(structure: Structure, ordinary: Any) -> Any:
    """Give G (kind, n, n) for each kind of step."""
    changes = np.zeros((len(structure.powers), *structure.C.shape))
    changes[:, *structure.G_at] = structure.G_by_kind - structure.G_known
    library = np if isinstance(ordinary, np.ndarray) else pt
    pairs = zip(changes, structure.powers.tolist(), strict=True)
    return library.stack([library.linalg.matrix_power(ordinary + x, k) for x, k in pairs])


def _filled(matrix: Any, terms: Ints, values: list[Any]) -> Any:
    if not len(terms):
        return matrix
    entries = pt.stack([_value(term, values) for term in terms])
    return pt.as_tensor(matrix)[terms[:, ROW], terms[:, COLUMN]].set(entries)


def _value(term: Ints, values: list[Any]) -> Any:
    a, form = values[term[FIRST]], term[FORM]
    if form in (PLAIN, SQUARE):
        return a if form == PLAIN else a**2
    if form == PRODUCT:
        return a * values[term[SECOND]]
    angle = 2 * np.pi / values[term[SECOND]]
    return a * {COSINE: pt.cos(angle), SINE: pt.sin(angle), MINUS_SINE: -pt.sin(angle)}[form]
