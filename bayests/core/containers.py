"""The ``pm.Data`` that hold the regressors of a graph. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm

from bayests._typing import Floats
from bayests.data.regressors import SIZES


def columns_of(names: tuple[str, ...]) -> dict[str, list[int] | int]:
    """Name each container, with the columns of X that it holds."""
    plain = [j for j, name in enumerate(names) if name not in SIZES]
    sizes = {name: j for j, name in enumerate(names) if name in SIZES}
    return {**({"regressors": plain} if plain else {}), **sizes}


def add_regressors(names: tuple[str, ...], X: Floats, dim: str, prefix: str = "") -> dict[str, Any]:
    """Add X (time, column) to the current model, with 0 in a gap. Returns each column by name."""
    columns = {}
    for container, at in columns_of(names).items():
        values = np.nan_to_num(X[:, at])
        if isinstance(at, int):
            columns[container] = pm.Data(prefix + container, values, dims=dim)
            continue
        pm.modelcontext(None).add_coord("regressor_name", [names[j] for j in at])
        table = pm.Data(prefix + container, values, dims=(dim, "regressor_name"))
        columns |= {names[j]: table[:, i] for i, j in enumerate(at)}
    return columns
