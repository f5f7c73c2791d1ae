"""The PyMC model of a conjugate regression. Imports PyMC."""

import math

import numpy as np
import pymc as pm

from bayests._typing import Floats
from bayests.core.graph import add_priors
from bayests.core.parameters import Parameters
from bayests.data.observations import Observations
from bayests.data.timeline import plain_times
from bayests.models.regression.law import NormalInverseWishart
from bayests.models.var.distribution import VectorAR
from bayests.models.var.graph import Whitening


def build(
    data: Observations,
    X: Floats,
    parameters: Parameters,
    prior: NormalInverseWishart,
    posterior: NormalInverseWishart,
) -> pm.Model:
    """Build the model. The posterior only chooses the coordinates of ``beta``."""
    axes, n = parameters.own["beta"].default.coords, len(data.names)
    coords = {"time": plain_times(data.times), "series": list(data.names)}
    typical = posterior.scale / (posterior.nu if posterior.nu < math.inf else 1)
    roots = np.tile(np.linalg.inv(posterior.root), (n, 1, 1))
    with pm.Model(coords=coords | {k: list(v) for k, v in axes.items()}) as graph:
        cov = add_priors(Parameters({"cov": parameters.own["cov"]}))["cov"]
        spread = np.linalg.inv(prior.root)
        beta = pm.MatrixNormal(
            "beta",
            prior.mean,
            rowcov=cov,
            colcov=spread @ spread.T,
            dims=tuple(axes),
            default_transform=Whitening(posterior.mean, roots, np.linalg.cholesky(typical)),
        )
        VectorAR(
            "y",
            coefs=np.zeros((1, n, n)),
            shift=X @ beta.T,
            cov=cov,
            first=np.zeros((1, n)),
            observed=data.y,
            dims=("time", "series")[: data.y.ndim],
        )
    return graph
