import numpy as np

import bayests as bt
from bayests.priors import Gamma, Normal
from tests.contract.case import Case
from tests.contract.proofs import Point
from tests.models.regimes.cases import bouncing


def density(bound, rng):
    """Give the derived kernel, which holds the priors too, in PyMC's coordinates."""
    z = bound.parameters().layout().start(rng)
    likelihood, derived = bound.model._likelihood(bound.data), bound.model._source(bound.data)()
    shapes = {name: x.type.shape for name, x in derived.trace.priors.coordinates.items()}
    parts = np.split(z, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()]))
    found = {
        name: x.reshape(shape) for (name, shape), x in zip(shapes.items(), parts, strict=False)
    }
    return Point(likelihood.log_likelihood(z, likelihood.data), found, {})


TAME = {"intercept": Normal(0, 0.3), "ar": Normal(0.2, 0.2), "sigma": Gamma(6, 12)}
CALIBRATED = {
    "bilinear": Case(
        bt.Bilinear(2, 1, transform="log"),
        TAME | {"bilinear": Normal(0, 0.2)},
        data=bouncing,
        density=density,
    ),
    "functional_ar": Case(
        bt.FunctionalAR(1, 2, knots=2, transform="log"), TAME, data=bouncing, density=density
    ),
}
