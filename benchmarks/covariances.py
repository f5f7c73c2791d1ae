"""BEKK and factor GARCH beside DCC, on the four European indices.

python -m benchmarks.covariances [NAME ...]

It gives the seconds of a default fit after the first, and those for an ESS of 400 at that pace.
"""

import sys
import time
import warnings

import bayests as bt

HOW = {"errors": "student", "transform": "log-return"}
MODELS = {
    "dcc": bt.MultivariateGARCH(**HOW),
    "diagonal": bt.BEKK(**HOW),
    "scalar": bt.BEKK("scalar", **HOW),
    "pca": bt.FactorGARCH(2, **HOW),
    "go": bt.FactorGARCH(4, "go", **HOW),
    "vec": bt.BEKK("vec", **HOW),
    "full": bt.BEKK("full", **HOW),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    prices = bt.datasets.load("eustockmarkets")[:1801]
    for name in sys.argv[1:] or MODELS:
        MODELS[name].fit(prices, seed=1, draws=10, tune=10, progress=False)
        start = time.perf_counter()
        fit = MODELS[name].fit(prices, seed=1, progress=False)
        seconds, ess = time.perf_counter() - start, fit.summary().ess_bulk.min()
        print(f"{name}: {seconds:.1f} s, or {400 * seconds / ess:.1f} s.", fit.diagnose().verdict)
