"""The observed variable of a sequential model. Imports PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayests._typing import Floats, Rng
from bayests.data.observations import Observations
from bayests.models.sequential.distribution import filtered_series
from bayests.models.sequential.forecast import simulate
from bayests.models.sequential.history import Run
from bayests.models.sequential.kernels.filtering import LIVE


def observe(model: Any, data: Observations, variables: dict[str, Any]) -> None:
    """Add ``y``: the values after the diffuse period, each given those before it."""
    setup, rows, centre = model._setup(data), model._modelled(data), model._start(data).centre
    own = model._parameters(data)
    names = [name for name, entry in own.own.items() for _ in np.ndindex(entry.default.shape)]

    def log_terms(values: Floats, series: Floats) -> Floats:
        y = setup.structure.y.copy()
        y[rows] = series.reshape(len(rows), -1) - centre
        return Run.of(values, setup._replace(structure=setup.structure._replace(y=y))).terms[rows]

    def draw(rng: Rng, values: Floats) -> Floats:
        first, steps = np.array([setup.n_diffuse]), len(data.y) - setup.n_diffuse
        paths = simulate(model, data, {"all": values[None]}, first, steps, LIVE, rng)[0]
        return model._as_values(paths, data)[0, rows - setup.n_diffuse, 0].astype(float)

    if data.multivariate:
        pm.modelcontext(None).add_coord("series", list(data.names))
    filtered_series(
        "y",
        pt.concatenate([x.ravel() for x in variables.values()]),
        [i for i, name in enumerate(names) if name in own.drawn],
        log_terms,
        draw,
        data.y[rows],
        dims=("time", "series") if data.multivariate else "time",
    )
