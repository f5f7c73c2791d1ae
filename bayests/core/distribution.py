"""What every distribution over a whole series shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import Variable

from bayests.errors import InputError, check_count

type TensorLike = Variable | ArrayLike
"""Numbers, or a variable of a PyMC model."""


def series_variable(
    name: str,
    parameters: list[Any],
    signature: str,
    log_terms: Callable[..., Any],
    draw: Callable[..., np.ndarray],
    **kwargs: Any,
) -> Any:
    """Make a PyMC variable from the law of one series.

    ``log_terms(value, *parameters)`` gives the one-step log densities, which are left unsummed so
    that ``pm.compute_log_likelihood`` has a term for each time. ``draw(rng, *parameters)``
    simulates. ``signature`` gives their core dimensions; further ones are independent series.
    """
    inputs, output = signature.split("->")

    def logp(value: Any, *arguments: Any) -> Any:
        if value.ndim == output.count(",") + 1:
            cores = [len(core.split(",")) if core else 0 for core in inputs[1:-1].split("),(")]
            return log_terms(value, *map(_without_batch, arguments, cores))
        times = output.split(",")[0].rstrip(")") + ")"
        return pt.vectorize(log_terms, f"{output},{inputs}->{times}")(value, *arguments)

    def random(*arguments: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        each = np.vectorize(lambda _, *core: draw(rng, *core), signature=f"(),{signature}")
        return each(np.empty(() if size is None else tuple(size)), *arguments)

    arrays = [as_float(x) for x in parameters]
    return pm.CustomDist(name, *arrays, logp=logp, random=random, signature=signature, **kwargs)


def as_float(x: Any) -> Any:
    """Make a float64 tensor. PyTensor would keep a plain number in float32 if it fits."""
    return pt.as_tensor(np.float64(x) if isinstance(x, int | float) else x).astype("float64")


def _without_batch(x: Any, core: int) -> Any:
    return x[(0,) * (x.ndim - core)] if x.ndim > core else x


def steps_of(steps: int | None, kwargs: dict[str, Any], axis: int = -1) -> int:
    """Give the length of a series: as stated, or that of its observed values."""
    if steps is not None:
        return check_count("steps", steps)
    if (observed := kwargs.get("observed")) is None:
        raise InputError("Give steps= or observed=, so that the series has a length.")
    return int(np.shape(observed.eval() if isinstance(observed, Variable) else observed)[axis])
