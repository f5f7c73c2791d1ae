"""The PyMC model of a DLM whose G, V and W vary with time. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Floats, Rng
from bayests.core.distribution import kernel_variable
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.kernels import kalman
from bayests.models.dlm import general, graph
from bayests.models.dlm.kernels.general import ADDED_TO_V, IN_G, IN_W
from bayests.models.errors.graph import add_scales


def observe(model: Any, data: Observations, variables: dict[str, Any]) -> None:
    """Add the scales and the observed ``y`` to the current model."""
    tables, values = model._general(data), graph.scalars(list(variables.values()))
    if tables.garch:
        return _observe_garch(model, data, pt.stack(values))
    structure, (T, n) = tables.structure, (len(data.y), tables.structure.m.size)
    system, known = (
        graph.symbolic(structure, values),
        np.broadcast_to(tables.known[:T], (T, len(tables.known_at))),
    )
    G, W = (pt.broadcast_to(x, (T, n, n)) for x in (system.G, system.W))
    weights, added = np.ones(T), np.zeros(T)
    for (kind, i, j), column in zip(tables.known_at, known.T, strict=True):
        if kind == IN_G:
            G = G[:, *structure.G_at[:, i]].set(column)
        elif kind == IN_W:
            W = W[:, i, j].set(column)
        elif kind == ADDED_TO_V:
            added = added + column
        else:
            weights = column
    V = values[0] ** 2 * weights + added
    for _, errors, states, _ in model._scaled:
        pm.modelcontext(None).add_coord("state_time", plain_times(data.times))
        scales = add_scales(errors, variables, "state_time")
        if states.stop:
            W = W[:, states, states].set(W[:, states, states] * scales[:, None, None])
        else:
            V = V * scales
    varying_G = (tables.known_at[:, 0] == IN_G).any()
    graph.observe_system(structure, system._replace(G=G if varying_G else system.G, W=W), V)
    return None


def _observe_garch(model: Any, data: Observations, vector: Any) -> None:
    """Each V depends on the values before it, so the filter itself is the law of y."""
    tables, rows = model._general(data), model._modelled(data)

    def log_terms(values: Floats, y: Floats) -> Floats:
        whole, terms = tables.structure.y.copy(), np.zeros(tables.structure.y.shape)
        whole[rows, 0] = y
        own = tables._replace(structure=tables.structure._replace(y=whole))
        system = general.system_at(own, values)
        kalman.run(system, whole, kalman.start(system), 0, len(whole), terms)
        return terms[rows, 0]

    def draw(rng: Rng, values: Floats) -> Floats:
        return model._simulated(data, {"values": values[None]}, rng)[0, rows]

    kernel_variable("y", vector, log_terms, draw, observed=data.y[rows], dims="time")
