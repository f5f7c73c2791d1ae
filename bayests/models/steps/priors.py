"""The priors of a definition: running it, with any of them replaced, and reading them off."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import support_point
from pymc.distributions.transforms import _default_transform
from pymc.distributions.truncated import TruncatedRV
from pytensor.graph import Constant, ancestors
from pytensor.tensor.random import basic
from pytensor.tensor.type import TensorType

from bayests.core.parameters import PriorLike, Range
from bayests.core.state_form import RESERVED
from bayests.errors import InputError
from bayests.models.steps.laws import is_discrete
from bayests.models.steps.symbols import (
    BY_DRAW,
    Shape,
    Tensor,
    depends,
    interpreted,
    placeholder,
    random_in,
    substitute,
)
from bayests.models.steps.training import shape_of
from bayests.priors import Prior


class ModelWithPriors(pm.Model):
    """A PyMC model in which a model's ``priors`` take the place of the variables that they name."""

    def __init__(self, priors: Mapping[str, PriorLike], y: Tensor) -> None:
        super().__init__(model=None)
        self.given, self.training = dict(priors), y

    def register_rv(self, rv_var: Tensor, name: str, **kwargs: Any) -> Tensor:
        """Add a variable, or its replacement."""
        if name not in self.given:
            return super().register_rv(rv_var, name, **kwargs)
        prior, shape = self.given.pop(name), shape_of(rv_var, self.training, name)
        if isinstance(prior, Prior):
            if is_discrete(rv_var) or rv_var.owner.op.ndim_supp:
                raise InputError(f"The prior of {name} can be changed only in the definition.")
            prior._check_shape(name, shape)
            dist = prior._dist(range_of(rv_var).limits, shape or None)
            return super().register_rv(dist, name, dims=kwargs.get("dims"))
        try:
            value = np.broadcast_to(prior, shape if np.shape(prior) in ((), shape) else (-1,))
        except ValueError:
            raise InputError(f"{name} has shape {shape}, but is fixed at {prior}.") from None
        if is_discrete(rv_var) and (value % 1).any():
            raise InputError(f"{name} is a whole number, but is fixed at {prior}.")
        return pm.Data(name, value.astype(rv_var.dtype), shape=shape, model=self)


def range_of(variable: Tensor) -> Range:
    """Give the bounds of a variable, as far as they are plain numbers."""
    transform = _default_transform(variable.owner.op, variable)
    bounds: Any = (None, None)
    if isinstance(transform, type(transforms.log)):
        bounds = (0.0, None)
    elif isinstance(transform, type(transforms.logodds)):
        bounds = (0.0, 1.0)
    elif hasattr(transform, "args_fn"):
        bounds = transform.args_fn(*variable.owner.inputs)
    lower, upper = _number(bounds[0], -math.inf), _number(bounds[1], math.inf)
    return Range(lower, upper, closed=True)


def _number(bound: Any, otherwise: float) -> float:
    if bound is None:
        return otherwise
    bound = pt.as_tensor(bound)
    if not all(x.owner or isinstance(x, Constant) for x in ancestors([bound])):
        return otherwise
    values = np.unique(interpreted([], [bound])()[0])
    return float(values[0]) if len(values) == 1 else otherwise


class Priors(NamedTuple):
    """The graphs of the priors. Each dict has the parameters in the order of the definition."""

    values: dict[str, Tensor]  # a placeholder for each free parameter
    coordinates: dict[str, Tensor]  # likewise, on the real line
    constrained: dict[str, Tensor]  # the parameters, given the coordinates
    unconstrained: dict[str, Tensor]  # the coordinates, given the parameters
    deterministic: dict[str, Tensor]  # given the parameters
    random: dict[str, Tensor]  # the parameters, as random variables
    initial: dict[str, Tensor]  # the parameters at which PyMC would start
    log_density: Tensor  # of the coordinates
    potential: Tensor  # the part of that which `random` leaves out, given the parameters
    arguments: dict[str, list[Tensor | str]]  # of each distribution, for showing it


def check_variables(model: pm.Model) -> None:
    """Refuse variables that cannot be priors."""
    for variable in model.observed_RVs:
        raise InputError(
            f"{variable.name} has observed=, but the definition holds only priors. The series is "
            "described by the law of Steps."
        )
    # These are what built-in graphs call their data, which a derived graph does not hold.
    taken = RESERVED - {"regressors", "trials", "exposure"}
    for name in sorted(taken & {*model.named_vars, *(model.coords.keys() - {"series"})}):
        raise InputError(f"The name {name!r} is taken by bayests. Give it another.")


def read_priors(model: pm.Model, y: Tensor) -> Priors:
    """Put the priors in terms of placeholders."""
    free = {variable.name: variable for variable in model.free_RVs}
    values = {k: placeholder(k, shape_of(x, y, k), BY_DRAW) for k, x in free.items()}
    as_values = {x: values[k].astype(x.dtype) for k, x in free.items()}
    unconstrained, coordinates, as_coordinates = {}, {}, {}
    for name, variable in free.items():
        forward, transform = variable, model.rvs_to_transforms[variable]
        if transform is not None:
            forward = transform.forward(variable, *variable.owner.inputs)
        (unconstrained[name],) = substitute([forward], as_values)
        own = coordinates[name] = placeholder(name, shape_of(unconstrained[name], y, name), BY_DRAW)
        # A whole number is a rounded real one, whose density is then its mass.
        own = pt.round(own).astype(variable.dtype) if is_discrete(variable) else own
        as_coordinates[model.rvs_to_values[variable]] = own

    named = substitute(model.deterministics, as_values)
    potentials = [x.sum() for x in substitute(model.potentials, as_values)]
    density = model.logp() if free else pt.zeros((), "float64")
    density, *constrained = substitute(
        [density, *model.replace_rvs_by_values(list(free.values()))], as_coordinates
    )
    if random_in([density, *named]):
        raise InputError(
            "A prior or a pm.Deterministic depends on a .dist, which has no name and so is not "
            'sampled. Make it a parameter, as in pm.Normal("name", ...).'
        )
    return Priors(
        values,
        coordinates,
        dict(zip(free, constrained, strict=True)),
        unconstrained,
        {x.name: own for x, own in zip(model.deterministics, named, strict=True)},
        free,
        _initial(model, values),
        density,
        sum(potentials, pt.zeros((), "float64")),
        {name: _shown(variable, model) for name, variable in free.items()},
    )


def _initial(model: pm.Model, values: Mapping[str, Tensor]) -> dict[str, Tensor]:
    found: dict[Tensor, Tensor] = {}
    for variable in model.free_RVs:
        given = model.rvs_to_initial_values[variable]
        if given is None or isinstance(given, str):
            given = support_point(variable)
        whole = pt.broadcast_to(given, values[variable.name].type.shape).astype(variable.dtype)
        (found[variable],) = substitute([whole], found)
    return {variable.name: value for variable, value in found.items()}


def _shown(variable: Tensor, model: pm.Model) -> list[Tensor | str]:
    """Give a distribution's name, and then each argument as a graph of y, or in words."""
    op, inputs = variable.owner.op, variable.owner.inputs
    given = [x for x in inputs if isinstance(x.type, TensorType)]
    try:
        given = list(op.dist_params(variable.owner))
    except (AttributeError, TypeError, ValueError):  # It has no signature, and its size is first.
        given = given[1:]
    base = op.base_rv_op if isinstance(op, TruncatedRV) else op
    if isinstance(base, basic.GammaRV):  # PyTensor holds a scale where PyMC takes a rate.
        given[1] = 1 / given[1]
    elif isinstance(base, basic.ExponentialRV):
        given[0] = 1 / given[0]
    elif isinstance(base, basic.HalfNormalRV):
        del given[0]

    def shown(x: Tensor) -> Tensor | str:
        parents = [z.name for z in model.free_RVs if z in set(ancestors([x], model.free_RVs))]
        if parents:
            return x.name if x in model.free_RVs else f"f({', '.join(parents)})"
        return "..." if depends([x], random_in([x])) else x

    return [getattr(op, "_print_name", (type(op).__name__,))[0].lstrip("_"), *map(shown, given)]


def coords_of(model: pm.Model, name: str, shape: Shape) -> dict[str, list[Any]]:
    """Label the axes of a variable, as the definition does or else by number."""
    dims = model.named_vars_to_dims.get(name) or (None,) * len(shape)
    coords = {}
    for axis, (dim, n) in enumerate(zip(dims, shape, strict=True)):
        labels = model.coords.get(dim) or range(n)
        coords[dim if dim and dim not in coords else f"{name}_dim_{axis}"] = list(labels)
    return coords
