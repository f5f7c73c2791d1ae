"""Whether losses pass the value at risk as rarely, and as unpredictably, as they should.

Kupiec's likelihood ratio tests the rate of exceedances. Christoffersen's tests whether one makes
the next more likely, and the sum of the two tests both at once.
"""

import numpy as np
from scipy import special

from bayests._typing import Bools, Floats


def exceedance_tests(hits: Bools, prob: float, horizon: int) -> dict[str, float]:
    """Count and test the exceedances at consecutive origins.

    Forecasts h steps ahead overlap, so that exceedances cluster under a perfect model. Each of the
    h sequences that do not overlap is tested, and the least p-value is multiplied by h.
    """
    phases = [hits[start::horizon] for start in range(min(horizon, len(hits)))]
    rate, clusters = np.array([likelihood_ratios(phase, 1 - prob) for phase in phases]).T

    def p_value(ratios: Floats, dof: int) -> float:
        return min(len(phases) * float(special.chdtrc(dof, max(ratios.max(), 0))), 1.0)

    return {
        "n": len(hits),
        "expected": round(len(hits) * (1 - prob), 9),
        "exceedances": int(hits.sum()),
        "rate": float(hits.mean()),
        "p_kupiec": p_value(rate, 1),
        "p_independence": p_value(clusters, 1),
        "p_christoffersen": p_value(rate + clusters, 2),
    }


def likelihood_ratios(hits: Bools, rate: float) -> tuple[float, float]:
    """Give the statistics of unconditional coverage and of independence."""
    before, after = hits[:-1], hits[1:]
    markov = _log_likelihood(after[before]) + _log_likelihood(after[~before])
    coverage = _log_likelihood(hits) - _log_likelihood(hits, rate)
    return 2 * coverage, 2 * (markov - _log_likelihood(after))


def _log_likelihood(hits: Bools, rate: float | None = None) -> float:
    """Evaluate independent trials at a rate, by default the one observed."""
    n, k = len(hits), int(hits.sum())
    rate = k / max(n, 1) if rate is None else rate
    return float(special.xlogy(k, rate) + special.xlog1py(n - k, -rate))
