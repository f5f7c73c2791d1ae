"""The posterior at many points at once, for importance sampling."""

import math

from bayests._typing import Floats
from bayests.kernels.closures import Closure, call
from bayests.kernels.compiler import kernel
from bayests.kernels.metropolis import Point, copy_into


@kernel
def map_rows(function: Closure, given: Floats, found: Floats, rows: Floats, out: Floats) -> None:
    """Apply to each row a closure that reads ``given`` and writes ``found``."""
    for s in range(rows.shape[0]):
        copy_into(rows[s], given)
        call(function)
        copy_into(given, rows[s])
        copy_into(found, out[s])


@kernel
def weigh(at: Point, z: Floats, values: Floats, out: Floats) -> None:
    """Write each point's parameters to ``values``, and its log prior and likelihood to ``out``."""
    for s in range(z.shape[0]):
        copy_into(z[s], at.z)
        copy_into(values[s], at.values)
        out[s, 0] = call(at.log_prior)
        out[s, 1] = call(at.log_likelihood) if out[s, 0] > -math.inf else -math.inf
        copy_into(at.values, values[s])
