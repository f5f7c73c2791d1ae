"""What every distribution over a whole series shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pymc.pytensorf import extract_obs_data
from pytensor.graph import Variable
from pytensor.raise_op import CheckAndRaise

from bayests._limits import FILE_CELLS, check_size
from bayests._typing import Bools, Floats
from bayests.core.ops import PythonOp
from bayests.errors import InputError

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
    cores = [core.split(",") if core else [] for core in inputs[1:-1].split("),(")]

    def logp(value: Any, *arguments: Any) -> Any:
        if value.ndim == output.count(",") + 1:
            return log_terms(value, *map(_without_batch, arguments, map(len, cores)))
        times = output.split(",")[0].rstrip(")") + ")"
        return pt.vectorize(log_terms, f"{output},{inputs}->{times}")(value, *arguments)

    def random(*arguments: Any, rng: Any = None, size: Any = None) -> np.ndarray:
        each = np.vectorize(lambda _, *core: draw(rng, *core), signature=f"(),{signature}")
        return each(np.empty(() if size is None else tuple(size)), *arguments)

    arrays = [as_float(x) for x in parameters]
    if isinstance(observed := kwargs.get("observed"), Variable):  # `pm.set_data` can resize it.
        for axis, dim in enumerate(reversed(output[1:-1].split(",")), 1):
            i = next(i for i, core in enumerate(cores) if dim in core)
            length = arrays[i].shape[cores[i].index(dim) - len(cores[i])]
            message = f"The observed {name} has another shape than its parameters give it."
            arrays[i] = checked(arrays[i], pt.eq(observed.shape[-axis], length), message)
    return pm.CustomDist(name, *arrays, logp=logp, random=random, signature=signature, **kwargs)


def kernel_variable(
    name: str,
    vector: Any,
    log_terms: Callable[[Floats, Floats], Floats],
    draw: Callable[..., np.ndarray],
    pullback: Callable[[Floats, Floats, Floats], Floats] | None = None,
    **kwargs: Any,
) -> Any:
    """Make a variable from ``log_terms(vector, y)``, a Python function.

    ``pullback(vector, y, weights)`` differentiates the weighted sum of the terms. Without it,
    central differences serve, which suits a short vector of parameters.
    """

    def differences(values: Floats, y: Floats, weights: Floats) -> Floats:
        steps = np.diag(1e-6 * np.abs(values) + 1e-14)
        rises = [weights @ (log_terms(values + h, y) - log_terms(values - h, y)) for h in steps]
        return rises / (2 * steps.diagonal())

    terms, shape = (
        PythonOp(log_terms, 1, PythonOp(pullback or differences, 1)),
        np.shape(kwargs["observed"]),
    )
    out = "(t)" if len(shape) == 1 else "(t,p)"
    return series_variable(
        name,
        [vector, np.zeros(shape)],
        f"(k),{out}->{out}",
        lambda y, values, _: pt.specify_shape(terms(values, y), shape[:1]),
        lambda rng, values, _: draw(rng, values),
        **kwargs,
    )


def as_float(x: Any) -> Any:
    """Make a float64 tensor. PyTensor would keep a plain number in float32 if it fits."""
    if np.ma.isMaskedArray(x):
        if np.ma.is_masked(x):
            raise InputError("Only observed= may have masked cells. Fill those of the parameters.")
        x = x.data
    return pt.as_tensor(np.float64(x) if isinstance(x, int | float) else x).astype("float64")


def checked(x: Any, condition: Any, message: str) -> Any:
    """Give x, with a check of what `pm.set_data` may break after the graph is built."""
    return CheckAndRaise(ValueError, message)(x, pt.all(condition))


def shape_of(x: Any) -> tuple[int, ...]:
    """Give the shape that an array or a variable has now."""
    if not isinstance(x, Variable):
        return np.shape(x)
    static = x.type.shape
    return static if None not in static else tuple(map(int, x.shape.eval(mode="FAST_COMPILE")))


def with_gaps(observed: Any) -> Floats:
    """Copy observed values, with NaN in each masked cell. A variable may have neither."""
    if not isinstance(observed, Variable):
        return np.ma.filled(np.ma.array(observed, dtype=float, copy=True), np.nan)
    values = with_gaps(extract_obs_data(observed))
    if np.isnan(values).any():
        raise InputError("pm.Data cannot hold missing values. Give observed= the array itself.")
    return values


def as_flags(name: str, given: Any) -> Bools:
    """Read flags that fix the form of a graph."""
    if isinstance(given, Variable) or np.ma.is_masked(given):
        raise InputError(f"{name} fixes the form of the graph, so it must be a plain array.")
    return np.array(given, bool)


def _without_batch(x: Any, core: int) -> Any:
    return x[(0,) * (x.ndim - core)] if x.ndim > core else x


def steps_of(steps: int | None, kwargs: dict[str, Any], axis: int = -1) -> int:
    """Give the length of a series: as stated, or that of its observed values."""
    if steps is not None:
        return check_size("steps", steps, FILE_CELLS)
    if (observed := kwargs.get("observed")) is None:
        raise InputError("Give steps= or observed=, so that the series has a length.")
    return int(shape_of(observed)[axis])
