"""The densities and tail areas of one step's law, as graphs."""

import math

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.multivariate import MvStudentTRV
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.basic import MvNormalRV

from bayests.models.steps.symbols import Tensor, placeholders_in, random_in


def log_density(law: Tensor, value: Tensor) -> Tensor:
    """Give the log density: one for each entry, or one in all if the law is a joint one."""
    given = value.astype("int64") if is_discrete(law) else value
    return pm.logp(law, pt.expand_dims(given, tuple(range(law.ndim - value.ndim))))


def is_discrete(law: Tensor) -> bool:
    """Tell whether the values are whole numbers."""
    return not law.dtype.startswith("float")


def margins(law: Tensor, value: Tensor) -> Tensor | None:
    """Give a law whose entries are those of each series on its own, if that is known."""
    if log_density(law, value).ndim == law.ndim:
        return law
    if not isinstance(law.owner.op, MvNormalRV | MvStudentTRV):
        return None
    *nu, mean, scale = law.owner.op.dist_params(law.owner)
    sd = pt.sqrt(pt.diagonal(scale))
    return pm.StudentT.dist(nu[0], mu=mean, sigma=sd) if nu else pm.Normal.dist(mean, sd)


def log_density_of_seen(law: Tensor, value: Tensor, seen: Tensor) -> Tensor:
    """Give the joint log density of the entries that are seen, for a law that has `margins`."""
    terms = log_density(law, value)
    if terms.ndim == law.ndim:
        return pt.where(seen, terms, 0.0).sum()
    # An unseen entry gets a gap of 0 and a variance of 1, which add nothing to either sum.
    *nu, mean, scale = law.owner.op.dist_params(law.owner)
    root = pt.linalg.cholesky(scale * pt.outer(seen, seen) + pt.eye(seen.size) * (1 - seen))
    white = pt.linalg.solve_triangular(root, seen * (value - mean), lower=True)
    squares, height, n = (white**2).sum(), -pt.log(pt.diagonal(root)).sum(), seen.sum()
    if not nu:
        return height - 0.5 * (squares + n * math.log(2 * math.pi))
    half = (nu[0] + n) / 2
    height += pt.gammaln(half) - pt.gammaln(nu[0] / 2) - n / 2 * pt.log(nu[0] * math.pi)
    return height - half * pt.log1p(squares / nu[0])


def log_tails(law: Tensor, value: Tensor) -> list[Tensor] | None:
    """Give the logs of the chances of at most the value, and of more, if PyMC has them."""
    value = pt.expand_dims(value, tuple(range(law.ndim - value.ndim)))
    try:
        return [pm.logcdf(law, value), pm.logccdf(law, value)]
    except NotImplementedError:
        return None


def median(law: Tensor) -> Tensor | None:
    """Give the median, if PyMC has the quantiles."""
    try:
        return pm.icdf(law, pt.full((1,) * law.ndim, 0.5, dtype="float64"))
    except NotImplementedError:
        return None


def arguments(law: Tensor) -> list[Tensor]:
    """Give the largest parts of a law that have no randomness, but vary."""
    random, found = set(random_in([law])), []
    for node in toposort([law]):
        if random.intersection([*node.inputs, *node.outputs]):
            found += [x for x in node.inputs if x not in random and placeholders_in([x])]
            random.update(node.outputs)
    return list(dict.fromkeys(found))
