"""Random-coefficient AR against the same models written by hand in PyMC.

python -m benchmarks.rcar
"""

from benchmarks.measure import CHAINS, CORES, ROOT, describe, disagreement, typical


def log_dax():
    import numpy as np
    import pandas as pd

    return np.log(
        pd.read_csv(ROOT / "bayests/data/bundle/eustockmarkets.csv").dax.to_numpy()[-700:]
    )


def ours(kind, sampler):
    import bayests as bt
    from bayests.priors import HalfNormal, Normal

    y, priors = (
        log_dax(),
        {"lam": Normal(1, 0.5), "gamma": HalfNormal(0.01), "tau": HalfNormal(0.05)},
    )
    model = {"hierarchical": bt.HierarchicalRCAR, "dynamic": bt.DynamicRCAR}[kind](priors=priors)
    return lambda seed, draws: (
        model.fit(y, sampler=sampler, draws=draws, chains=CHAINS, cores=CORES, seed=seed).idata
    )


def by_hand(kind):
    """The states are integrated out: in closed form, or by a Kalman filter in a scan."""
    import numpy as np
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    y = log_dax()

    def step(F, observed, m, C, lam, W, V):
        a, R = lam * m, lam**2 * C + W
        Q = F**2 * R + V
        return a + R * F / Q * (observed - a * F), R * V / Q, a * F, Q

    def fit(seed, draws):
        with pm.Model():
            lam = pm.Normal("lam", 1, 0.5)
            W, V = pm.HalfNormal("gamma", 0.01) ** 2, pm.HalfNormal("tau", 0.05) ** 2
            f, Q = lam * y[:-1], W * y[:-1] ** 2 + V
            if kind == "dynamic":
                start = [pt.as_tensor(np.float64(x)) for x in (1.0, 0.25)]
                _, _, f, Q = pytensor.scan(
                    step,
                    [pt.as_tensor(y[:-1]), pt.as_tensor(y[1:])],
                    [*start, None, None],
                    [lam, W, V],
                    return_updates=False,
                )
            pm.Normal("y", f, pt.sqrt(Q), observed=y[1:])
            return pm.sample(
                draws,
                chains=CHAINS,
                cores=CORES,
                nuts_sampler="nutpie",
                random_seed=seed,
                quiet=True,
            )

    return fit


def main():
    for kind in ("hierarchical", "dynamic"):
        peer = typical("rcar:by_hand", kind, runs=1)
        print(f"\n{kind}\nby hand: {describe(peer)}")
        for sampler in ("metropolis", "gibbs"):
            own = typical("rcar:ours", kind, sampler, repeats=2)
            with_imports = (peer["import"] + peer["first"]) / (own["import"] + own["first"])
            print(f"{sampler}: {describe(own)}")
            print(f"  fit {peer['first'] / own['first']:.1f}x, with imports {with_imports:.1f}x")
            print(f"  means differ by {disagreement(own, peer):.1f} Monte Carlo errors at most")


if __name__ == "__main__":
    main()
