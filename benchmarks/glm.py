"""The dynamic logit against a non-centred model written by hand in PyMC.

python -m benchmarks.glm
"""

from benchmarks.measure import CHAINS, CORES, describe, disagreement, measure, typical

PRIOR_SD, START_SD = 0.2, 2.0


def simulated(length, trials):
    import numpy as np

    rng = np.random.default_rng(1)
    x, scale = rng.normal(size=length), (500 / length) ** 0.5
    alpha, beta = (scale * rng.normal(0, [0.1, 0.05], (length, 2)).cumsum(axis=0) + np.r_[0, 1]).T
    return rng.binomial(trials, 1 / (1 + np.exp(-alpha - beta * x))), x


def ours(length=500, trials=20, forecast=False):
    import pandas as pd

    import bayests as bt

    (y, x), start = simulated(length, trials), bt.priors.Normal(0, START_SD)
    priors = dict.fromkeys(["sigma_level", "sigma_x"], bt.priors.HalfNormal(PRIOR_SD))
    parts = bt.Level(initial=start) + bt.Regression("x", initial=start)
    model, X = bt.DynamicGLM(parts, priors=priors), pd.DataFrame({"x": [*x, *x[:30]]})

    def fit(seed, draws):
        result = model.fit(
            y, X=X, trials=trials, draws=draws, tune=draws, chains=CHAINS, cores=CORES, seed=seed
        )
        if forecast:
            result.forecast(30, X=X, trials=trials)
        return result.idata

    return fit


def by_hand():
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm

    y, x = simulated(500, 20)

    def walk(name):
        steps = pm.HalfNormal(f"sigma_{name}", PRIOR_SD) * pm.Normal(f"z_{name}", shape=499)
        return pm.math.concatenate([pm.Normal(name, 0, START_SD, shape=1), steps]).cumsum()

    def fit(seed, draws):
        with pm.Model():
            pm.Binomial("y", 20, logit_p=walk("level") + walk("x") * x, observed=y)
            settings = {"chains": CHAINS, "cores": CORES, "nuts_sampler": "nutpie", "quiet": True}
            idata = pm.sample(draws, random_seed=seed, **settings)
        idata["posterior"] = idata["posterior"].to_dataset()[["sigma_level", "sigma_x"]]
        return idata

    return fit


def main():
    peer, own = measure("glm:by_hand", seed=1), typical("glm:ours", runs=1, repeats=1)
    print(f"by hand: {describe(peer)}\ngibbs: {describe(own)}")
    gap = disagreement(peer, own)
    print(
        f"  ESS/s {own['ess_per_s'] / peer['ess_per_s']:.0f}x; means differ by {gap:.1f} MC errors"
    )
    for trials in (2, 2_000_000):
        print(f"{trials} trials: {describe(measure('glm:ours', 500, trials))}")
    for length in (5_000, 50_000):
        long = measure("glm:ours", length, 20, True, draws=100)
        print(f"{length} times, short chains: {describe(long)}, peak {long['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main()
