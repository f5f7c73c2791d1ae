"""GARCH(1,1) on the last 2,500 returns of the S&P 500, against ``pm.GARCH11`` under nutpie.

python -m benchmarks.garch [PRICES.csv]

The prices may not be redistributed. Without them, the euro in dollars stands in.
"""

import sys
from pathlib import Path

from benchmarks.measure import CHAINS, CORES, SP500, describe, disagreement, measure, typical


def returns(path):
    """Give per-cent returns. Exact zeros are dropped, since only the peer would count them."""
    import numpy as np

    import bayests as bt

    prices = bt.read_series(path) if path else bt.datasets.load("ecb_euro_rates_daily")["usd"]
    y = 100 * np.diff(np.log(prices.dropna().to_numpy()))
    return y[y != 0][-2500:]


def ours(path, sampler):
    import bayests as bt
    from bayests.priors import HalfNormal, Uniform

    y, priors = returns(path), {"omega": HalfNormal(1), "alpha": Uniform(0, 1)}
    model = bt.GARCH(mean="zero", initial=y.std(), priors=priors | {"beta": Uniform(0, 1)})
    return lambda seed, draws: (
        model.fit(y, sampler=sampler, draws=draws, chains=CHAINS, cores=CORES, seed=seed).idata
    )


def peer(path):
    """The same posterior: alpha and beta are uniform on the triangle alpha + beta < 1."""
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm

    y = returns(path)

    def fit(seed, draws):
        with pm.Model():
            omega, alpha = pm.HalfNormal("omega", 1), pm.Beta("alpha", 1, 2)
            beta = pm.Deterministic("beta", (1 - alpha) * pm.Uniform("share", 0, 1))
            pm.GARCH11("y", omega, alpha, beta, initial_vol=y.std(), observed=y)
            idata = pm.sample(
                draws,
                chains=CHAINS,
                cores=CORES,
                nuts_sampler="nutpie",
                random_seed=seed,
                quiet=True,
            )
        del idata["posterior"]["share"]
        return idata

    return fit


def main(path):
    print(f"data: {Path(path).name or 'the euro in dollars, for want of the S&P 500'}")
    theirs = measure("garch:peer", path, seed=1)  # Its ESS/s leaves out compilation.
    print(f"pm.GARCH11: {describe(theirs)}")
    own = typical("garch:ours", path, "metropolis", repeats=2)
    print(f"metropolis: {describe(own)}")
    print(f"  ESS/s {own['ess_per_s'] / theirs['ess_per_s']:.0f}x")
    print(f"  means differ by {disagreement(own, theirs):.1f} Monte Carlo errors at most")


if __name__ == "__main__":
    main(str(Path(sys.argv[1]).resolve()) if sys.argv[1:] else str(SP500) if SP500.exists() else "")
