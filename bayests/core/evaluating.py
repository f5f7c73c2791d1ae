"""A graph's expressions at given draws, in PyTensor's Python mode, which compiles nothing."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import clone_replace

from bayests._typing import Floats

_PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)


def at_draws(outputs: list[Any], inputs: Sequence[Any], draws: Sequence[Floats]) -> list[Floats]:
    """Evaluate expressions of some variables, given the draws (draw, ...) of each."""
    plain = {variable: variable.type() for variable in inputs}
    function = pytensor.function(
        list(plain.values()), clone_replace(outputs, plain), _PYTHON, on_unused_input="ignore"
    )
    typed = [x.astype(variable.dtype) for variable, x in zip(inputs, draws, strict=True)]
    with np.errstate(all="ignore"):
        found = [function(*point) for point in zip(*typed, strict=True)]
    return [np.array(each) for each in zip(*found, strict=True)]


def log_priors(graph: pm.Model, draws: Mapping[str, Floats]) -> dict[str, Floats]:
    """Give the log density (draw,) of each of the named free variables, given its parents."""
    variables = [graph[name] for name in draws]
    values = {variable: variable.type() for variable in variables}
    terms = [pm.logp(v, x, warn_rvs=False).sum() for v, x in values.items()]
    found = at_draws(terms, [*variables, *values.values()], [*draws.values()] * 2)
    return dict(zip(draws, found, strict=True))


def log_density(graph: pm.Model, draws: Mapping[str, Floats]) -> Floats:
    """Give the log density (draw,) that a sampler sees: that of the transformed variables."""
    variables = graph.free_RVs
    moved = [
        transform.forward(v, *v.owner.inputs) if (transform := graph.rvs_to_transforms[v]) else v
        for v in variables
    ]
    values = at_draws(moved, variables, [draws[v.name] for v in variables])
    return at_draws([graph.logp()], [graph.rvs_to_values[v] for v in variables], values)[0]
