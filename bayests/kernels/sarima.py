"""A seasonal ARIMA as a DLM: its polynomials multiplied out, and then `kernels.dlm`.

Each row of the table ``(TARGET, SIGN, a, b, c)`` adds to one of the DLM's parameters the product of
three of the model's. A position of -1 stands for the number 1.
"""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels import dlm
from bayests.kernels.compiler import kernel
from bayests.kernels.dlm import Structure

TARGET, SIGN, FACTORS = range(3)


class Form(NamedTuple):
    """All of a SARIMA that does not depend on its parameters."""

    products: Ints  # (term, 5), in the order of their targets
    structure: Structure


@kernel
def log_likelihood(values: Floats, form: Form) -> float:
    """Evaluate the exact log-likelihood."""
    expanded = np.zeros(form.products[-1, TARGET] + 1)
    for row in form.products:
        term = float(row[SIGN])
        for position in row[FACTORS:]:
            term *= values[position] if position >= 0 else 1.0
        expanded[row[TARGET]] += term
    return dlm.log_likelihood(expanded, form.structure)
