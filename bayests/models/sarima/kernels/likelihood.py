"""A seasonal ARIMA as a DLM: its polynomials multiplied out, and then `dlm.kernels.likelihood`.

Each row of the table ``(TARGET, SIGN, a, b, c)`` adds to one of the DLM's parameters the product of
three of the model's. A position of -1 stands for the number 1.
"""

from typing import NamedTuple

import numpy as np

from bayests._typing import Floats, Ints
from bayests.kernels.compiler import kernel
from bayests.kernels.kalman import at
from bayests.models.dlm.kernels import likelihood
from bayests.models.dlm.kernels.likelihood import Structure
from bayests.models.sarima.kernels import arma

TARGET, SIGN, FACTORS = range(3)
_WIDEST = 1e6  # variances of a shock. Nearer a unit root, the quick filter would lose its digits.


class SARIMAData(NamedTuple):
    """All of a SARIMA that does not depend on its parameters."""

    products: Ints  # (term, 5), in the order of their targets
    structure: Structure
    complete: bool  # whether it is a stationary series without gaps, for `sarima.kernels.arma`


@kernel
def log_likelihood(values: Floats, form: SARIMAData) -> float:
    """Evaluate the exact log-likelihood."""
    r, y, F = form.structure.stationary[0, 1], form.structure.y, form.structure.F
    expanded = np.zeros(max(form.products[-1, TARGET], 2 * r) + 1)
    for row in form.products:
        term = float(row[SIGN])
        for position in row[FACTORS:]:
            term *= values[position] if position >= 0 else 1.0
        expanded[row[TARGET]] += term
    if form.complete:
        ar, ma, linear = expanded[1 : 1 + r], expanded[1 + r : 1 + 2 * r], expanded[1 + 2 * r :]
        Q, K = arma.first_moments(ar, ma)
        if 0 < Q < _WIDEST * ma[0] ** 2:
            errors = y[:, 0].copy()
            for j in range(linear.size):
                for t in range(errors.size):
                    errors[t] -= linear[j] * at(F, t)[0, r + j]
            return arma.log_likelihood(errors, ar, Q, K)
    return likelihood.log_likelihood(expanded, form.structure)
