"""The airline model against pymc-extras, its growth, and a weekly season.

BAYESTS_EXTRAS_PYTHON=path/to/python python -m benchmarks.sarima
"""

import os

from benchmarks.dlm import series
from benchmarks.measure import CHAINS, CORES, describe, disagreement, measure, typical


def ours(sampler):
    import bayests as bt

    y = series("airpassengers")
    model = bt.SARIMA((0, 1, 1), (0, 1, 1, 12), priors={"sigma": bt.priors.HalfNormal(0.1)})
    settings = {"sampler": sampler, "chains": CHAINS, "cores": CORES}

    def fit(seed, draws):
        return model.fit(y, draws=draws, seed=seed, **settings).idata

    return fit


def extras():
    """It is given the differences, which is its fastest way to the same likelihood."""
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm
    from pymc_extras.statespace import BayesianSARIMAX

    w = series("airpassengers").diff().diff(12).dropna()

    def fit(seed, draws):
        space = BayesianSARIMAX((0, 0, 1), (0, 0, 1, 12), verbose=False)
        with pm.Model(coords=space.coords | {"lag": [1]}):
            pm.Deterministic("ma_params", pm.Uniform("ma", -1, 1, dims="lag"))
            pm.Deterministic("seasonal_ma_params", pm.Uniform("seasonal_ma", -1, 1, dims="lag"))
            pm.Deterministic("sigma_state", pm.HalfNormal("sigma", 0.1))
            space.build_statespace_graph(w.to_frame())
            settings = {"chains": CHAINS, "cores": CORES, "nuts_sampler": "nutpie", "quiet": True}
            kept = ["ma", "seasonal_ma", "sigma"]
            return pm.sample(draws, random_seed=seed, var_names=kept, **settings)

    return fit


def simulated(length, period):
    import numpy as np
    from scipy import signal

    import bayests as bt

    def seasonal(c):
        return np.r_[1, np.zeros(period - 1), c]

    noise = np.random.default_rng(1).normal(size=length)
    y = signal.lfilter(
        np.convolve([1, -0.4], seasonal(-0.6)), np.convolve([1, -1], seasonal(-1)), noise
    )
    model = bt.SARIMA((0, 1, 1), (0, 1, 1, period))

    def fit(seed, draws):
        result = model.fit(y, draws=draws, chains=CHAINS, cores=CORES, seed=seed)
        result.forecast(2 * period)
        return result.idata

    return fit


def main():
    if python := os.environ.get("BAYESTS_EXTRAS_PYTHON"):
        peer = measure("sarima:extras", python=python, seed=1)
        print(f"pymc-extras: {describe(peer)}")
    else:
        print("BAYESTS_EXTRAS_PYTHON is not set, so pymc-extras is skipped.")
    own = typical("sarima:ours", "metropolis", runs=1, repeats=2)
    print(f"metropolis: {describe(own)}")
    if python:
        rate, gap = own["ess_per_s"] / peer["ess_per_s"], disagreement(peer, own)
        print(f"  ESS/s {rate:.0f}x; means differ by {gap:.1f} MC errors")
    for length, period in ((520, 52), (5000, 4), (50_000, 4)):
        long = measure("sarima:simulated", length, period)
        print(f"{length} values, period {period}: {describe(long)}, peak {long['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main()
