"""Regimes, thresholds, cointegration and moving correlations, against PyMC written by hand.

python -m benchmarks.nonlinear [switching|setar|vecm|dcc|panel|growth-switching ...]

Each peer has the data and the priors of our model. The DCC peer runs a scan over matrices, so it is
given 300 days of three indices, and short chains.
"""

import sys

from benchmarks.measure import CHAINS, CORES, describe, disagreement, measure, typical

MODELS = ("switching", "setar", "vecm", "dcc")
NUTS = {"chains": CHAINS, "cores": CORES, "nuts_sampler": "nutpie", "quiet": True}


def problem(name):
    import numpy as np

    import bayests as bt
    from bayests.priors import Dirichlet, HalfNormal, InverseGamma, Normal, Uniform

    if name in ("switching", "dcc"):
        returns = 100 * np.log(bt.datasets.load("eustockmarkets")).diff().iloc[1:]
        returns = returns[(returns != 0).all(axis=1)].reset_index(drop=True)
    if name == "switching":
        priors = {"mean": Normal(0, 2), "sigma": InverseGamma(2, 1)}
        priors["transition"] = Dirichlet([[8, 2], [2, 8]])
        return bt.MarkovSwitching(switching="variance", priors=priors), returns["dax"][-700:]
    if name == "setar":
        priors = {"intercept": Normal(0, 5), "ar": Normal(0, 1), "sigma": HalfNormal(0.5)}
        priors |= {"threshold": Uniform(2.3, 3.5), "delay": 2}
        return bt.SETAR(2, least_share=0.1, priors=priors), np.log10(
            bt.datasets.load("lynx").squeeze()
        )
    if name == "vecm":
        money = bt.datasets.load("danish_money")[["lrm", "lry", "ibo", "ide"]]
        return bt.VECM(constant="restricted", seasons=4), money
    priors = {"omega": HalfNormal(1), "alpha": Uniform(0, 1), "beta": Uniform(0, 1)}
    priors |= dict.fromkeys(["dcc_alpha", "dcc_beta"], Uniform(0, 1))
    return bt.MultivariateGARCH(mean="zero", priors=priors), returns.iloc[-300:, :3]


def ours(name):
    model, y = problem(name)
    return lambda seed, draws: _kept(model.fit(y, draws=draws, seed=seed, cores=CORES).idata, model)


def _kept(idata, model):
    posterior = idata["posterior"].to_dataset()
    idata["posterior"] = posterior[[name for name in model._ranges() if name in posterior]]
    return idata


def switching(pm, pt, model, y):
    import pytensor

    mean, order = pm.Normal("mean", 0, 2), pm.distributions.transforms
    sigma = pm.InverseGamma("sigma", 2, 1, shape=2, transform=order.ordered, initval=[0.8, 1.5])
    P = pm.Dirichlet("transition", [[8.0, 2], [2, 8]])
    densities = pt.exp(pm.logp(pm.Normal.dist(mean, sigma), y.to_numpy()[:, None]))

    def step(density, ahead, P):
        joint = ahead * density
        return (P * joint[:, None]).sum(axis=0) / joint.sum(), joint.sum()

    start = pt.stack([P[1, 0], P[0, 1]]) / (P[1, 0] + P[0, 1])
    totals = pytensor.scan(step, [densities], [start, None], [P], return_updates=False)[1]
    pm.Potential("y", pt.log(totals).sum())


def setar(pm, pt, model, y):
    y, intercept, ar = (
        y.to_numpy(),
        pm.Normal("intercept", 0, 5, shape=2),
        pm.Normal("ar", 0, 1, dims=("regime", "lag")),
    )
    sigma, threshold = pm.HalfNormal("sigma", 0.5, shape=2), pm.Uniform("threshold", 2.3, 3.5)
    k = (y[:-2] > threshold).astype(int)
    pm.Normal("y", intercept[k] + ar[k, 0] * y[1:-1] + ar[k, 1] * y[:-2], sigma[k], observed=y[2:])
    return {"step": [pm.Slice([threshold])], "nuts_sampler": "pymc"}  # It has no gradient.


def vecm(pm, pt, model, y):
    """The columns are whitened as ours are, which the prior asks for and NUTS needs."""
    import numpy as np

    from bayests.core.bound import BoundModel

    design = BoundModel.of(model, y).parameters().design
    (X, changes), s, rows = design.regression, design.scales, np.tril_indices(4, -1)
    A = pt.diag(pt.sqrt(pm.ChiSquared("diagonal", 6 - np.arange(4))))
    root = pt.linalg.inv(A[rows].set(pm.Normal("lower", shape=6))).T * s[:, None]
    cov = pm.Deterministic("cov", root @ root.T, dims=("equation", "series"))
    stacked = pm.MvNormal("stacked", 0 * s, cov / np.outer(s, s), shape=(X.shape[1] - 4, 4)) * s
    space = pm.Normal("space", shape=(5, 1))
    a = space / pt.sqrt((space**2).sum()) @ stacked[:1]
    pm.Deterministic("long_run", (design.maps[:5, :5] @ a).T, dims=("equation", "term"))
    pm.MvNormal("y", X[:, :5] @ a + X[:, 5:] @ stacked[1:], cov, observed=changes)


def dcc(pm, pt, model, y):
    import numpy as np
    import pytensor

    y, lower = y.to_numpy(), np.tril_indices(3, -1)

    def triangle(first, second, dims=None):
        a = pm.Beta(first, 1, 2, dims=dims)
        return a, pm.Deterministic(
            second, (1 - a) * pm.Uniform(f"{second}_share", dims=dims), dims=dims
        )

    omega = pm.HalfNormal("omega", 1, dims="series")
    (alpha, beta), (a, b) = triangle("alpha", "beta", "series"), triangle("dcc_alpha", "dcc_beta")
    r21, r31, partial = (2 * pm.Beta(f"partial{i}", x, x) - 1 for i, x in enumerate([1.5, 1.5, 1]))
    r32 = r21 * r31 + partial * pt.sqrt((1 - r21**2) * (1 - r31**2))
    R = pt.zeros((3, 3))[lower].set(
        pm.Deterministic("correlation", pt.stack([r21, r31, r32]), dims="pair")
    )
    R = R + R.T + np.eye(3)

    def step(e, s, Q, omega, alpha, beta, a, b, R):
        z = e / pt.sqrt(s)
        return omega + alpha * e**2 + beta * s, (1 - a - b) * R + a * z[:, None] * z + b * Q

    first, fixed = omega + (alpha + beta) * (y**2).mean(axis=0), [omega, alpha, beta, a, b, R]
    s, Q = pytensor.scan(step, [y[:-1]], [first, R], fixed, return_updates=False)
    s, Q = pt.concatenate([first[None], s]), pt.concatenate([R[None], Q])
    scale = pt.sqrt(s / Q.diagonal(axis1=1, axis2=2))
    pm.MvNormal("y", np.zeros(3), Q * scale[:, :, None] * scale[:, None], observed=y)
    return {"tune": 200}


def by_hand(name):
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm
    import pytensor.tensor as pt

    model, y = problem(name)
    from bayests.core.bound import BoundModel

    entries = BoundModel.of(model, y).parameters().own.values()
    coords = {
        dim: list(labels) for entry in entries for dim, labels in entry.default.coords.items()
    }

    def fit(seed, draws):
        with pm.Model(coords=coords):
            options = globals()[name](pm, pt, model, y) or {}
            return _kept(pm.sample(draws, random_seed=seed, **NUTS | options), model)

    return fit


def long_series(name, n, width=2):
    """Fit and forecast made-up data that suit the model."""
    import numpy as np
    from scipy.signal import lfilter

    import bayests as bt

    rng = np.random.default_rng(0)
    z, t = rng.normal(size=(n, width)), np.arange(n)
    if name == "switching":
        model, y = bt.MarkovSwitching(), z[:, 0] + 2 * (t // 50 % 2)
    elif name == "setar":
        model, y = bt.SETAR(2), z[:, 0]
        for i in t[2:]:
            y[i] += 0.6 * y[i - 1] if y[i - 2] < 0 else -0.4 * y[i - 1]
    elif name == "vecm":
        model, y = bt.VECM(), z + rng.normal(size=(n, 1)).cumsum(axis=0)
    else:
        h = lfilter([0.15], [1, -0.97], rng.normal(size=(n, width + 1)), axis=0)
        y = np.exp(h[:, 1:] / 2) * (z + np.exp(h[:, :1] / 2) * rng.normal(size=(n, 1)))
        model = bt.MultivariateGARCH(errors="student")

    def run(seed, draws):
        fit = model.fit(y, seed=seed, cores=CORES, progress=False)
        fit.forecast(30)
        if width > 2:
            fit.correlations()
        return _kept(fit.idata, model)

    return run


def main(names):
    for name in (k for k in names if k in MODELS):
        peer = measure("nonlinear:by_hand", name, seed=1, draws=250 if name == "dcc" else 1000)
        own = typical("nonlinear:ours", name, runs=1, repeats=2)
        print(f"\n{name}\nby hand: {describe(peer)}\nours: {describe(own)}")
        shared = own | {"means": {k: v for k, v in own["means"].items() if k in peer["means"]}}
        rate, gap = own["ess_per_s"] / peer["ess_per_s"], disagreement(shared, peer)
        print(f"  ESS/s {rate:.0f}x; {len(shared['means'])} means differ by {gap:.1f} MC errors")
    for name in (k for k in MODELS if f"growth-{k}" in names):
        for n in (5000, 50_000):
            result = measure("nonlinear:long_series", name, n)
            print(f"{name}, {n} rows: {describe(result)}, peak {result['peak_mb']:.0f} MB")
    if "panel" in names:
        measure("nonlinear:long_series", "dcc", 100, 3)  # Compiles.
        for days, width in ((2500, 10), (1000, 20)):
            result = measure("nonlinear:long_series", "dcc", days, width, seed=1)
            print(f"DCC, {width} by {days}: {describe(result)}, peak {result['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main(sys.argv[1:] or [*MODELS, "panel", *(f"growth-{k}" for k in MODELS)])
