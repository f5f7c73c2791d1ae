"""The exact posterior times the evidence, as a density over the variables of the PyMC graph."""

import numpy as np
from scipy import stats

from tests.contract.proofs import Point, from_prior


def density(bound, rng):
    parameters, (law, evidence) = bound.parameters(), bound.model._posterior(bound.data)
    layout = parameters.plain.layout()
    (total, coordinates, _), values = from_prior(layout, rng)
    cov, prior = layout.split(values)["cov"], parameters.prior
    total += stats.invwishart.logpdf(cov, law.nu, law.scale)
    total -= stats.invwishart.logpdf(cov, prior.nu, prior.scale)
    given = stats.matrix_normal(law.mean, cov, np.linalg.inv(law.precision))
    beta = given.rvs(random_state=rng)
    return Point(total + evidence + given.logpdf(beta), coordinates, {"beta": beta})
