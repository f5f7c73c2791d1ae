"""The spectrum of a VAR."""

import numpy as np

from bayests._typing import Floats
from bayests.results.spectrum import Complexes, filtered_noise, lag_operator


def spectral_matrices(A: Floats, cov: Floats, frequencies: Floats) -> Complexes:
    """Give the spectrum (draw, frequency, n, n) of draws of A (draw, lag, n, n) and cov."""
    powers = lag_operator(frequencies)[:, None] ** np.arange(1, A.shape[1] + 1)
    polynomial = np.eye(cov.shape[-1]) - np.einsum("fl,dlij->dfij", powers, A)
    return filtered_noise(np.linalg.inv(polynomial), cov)
