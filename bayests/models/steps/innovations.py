"""The non-centred form of hidden states: each distribution as a function of standard noise."""

from collections.abc import Sequence
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pytensor.tensor.random import basic

from bayests.errors import InputError
from bayests.models.steps.laws import is_discrete
from bayests.models.steps.symbols import (
    BY_PARTICLE,
    Shape,
    Tensor,
    placeholder,
    placeholders_in,
    random_in,
    substitute,
)
from bayests.models.steps.training import shape_of

_LOCATION_AND_SCALE = (
    basic.NormalRV,
    basic.StudentTRV,
    basic.LaplaceRV,
    basic.LogisticRV,
    basic.CauchyRV,
    basic.GumbelRV,
)


class Innovation(NamedTuple):
    """One source of noise, on the real line."""

    value: Tensor  # a placeholder
    log_density: Tensor
    law: Tensor | None  # where it is a standard distribution


def is_standard(one: Innovation) -> bool:
    """Tell whether an innovation has a distribution that depends on the parameters at most."""
    return one.law is not None and all(
        x.tag.batch != BY_PARTICLE for x in placeholders_in([one.law])
    )


def non_centred(
    outputs: Sequence[Tensor], y: Tensor, role: str
) -> tuple[list[Tensor], list[Innovation]]:
    """Replace each random variable in a state by a function of an innovation."""
    outputs = list(outputs)
    innovations: list[Innovation] = []
    while random := random_in(outputs):
        # The components of a mixture are part of it, and need no innovation of their own.
        variable = random[-1]
        if is_discrete(variable):
            raise InputError(
                "A hidden state must be continuous, since NUTS samples it. Integrate a discrete "
                "one out: let the state be the probabilities of its values, and the law a "
                "pm.Mixture.dist."
            )
        shape = shape_of(variable, y, "a distribution in the state")
        value, innovation = _standardised(
            variable, shape, f"{role}_innovation_{len(innovations)}", y
        )
        innovations.append(innovation)
        # Densities ride along, since they may hold random variables that are still to be replaced.
        outputs = substitute([*outputs, innovation.log_density], {variable: value})
    n = len(outputs) - len(innovations)
    pairs = zip(innovations, outputs[n:], strict=True)
    return outputs[:n], [one._replace(log_density=density) for one, density in pairs]


def _standardised(
    variable: Tensor, shape: Shape, name: str, y: Tensor
) -> tuple[Tensor, Innovation]:
    op, noise = variable.owner.op, placeholder(name, shape)
    law = pm.Normal.dist(shape=shape)
    if isinstance(op, basic.MvNormalRV):
        mean, covariance = op.dist_params(variable.owner)
        value = mean + pt.matvec(pt.linalg.cholesky(covariance), noise)
    elif isinstance(op, basic.LogNormalRV):
        location, scale = op.dist_params(variable.owner)
        value = pt.exp(location + _positive(scale) * noise)
    elif isinstance(op, _LOCATION_AND_SCALE):
        *others, location, scale = op.dist_params(variable.owner)
        law = op(*others, 0.0, 1.0, size=shape, rng=law.owner.inputs[0], return_next_rng=True)[1]
        value = location + _positive(scale) * noise
    else:
        return _transformed(variable, name, y, noise)
    return value, Innovation(noise, pm.logp(law, noise, warn_rvs=False).sum(), law)


def _positive(scale: Tensor) -> Tensor:
    """Leave a negative scale with no density, as its distribution would."""
    return pt.where(scale >= 0, scale, float("nan"))


def _transformed(
    variable: Tensor, name: str, y: Tensor, noise: Tensor
) -> tuple[Tensor, Innovation]:
    """Map any other distribution to the real line, as PyMC would."""
    inputs, value, log_jacobian = variable.owner.inputs, noise, 0.0
    if (transform := _default_transform(variable.owner.op, variable)) is not None:
        noise = placeholder(name, shape_of(transform.forward(noise, *inputs), y, "the state"))
        value = transform.backward(noise, *inputs)
        log_jacobian = transform.log_jac_det(noise, *inputs).sum()
    density = pm.logp(variable, value, warn_rvs=False).sum() + log_jacobian
    return value, Innovation(noise, density, None)
