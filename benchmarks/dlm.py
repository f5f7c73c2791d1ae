"""Dynamic linear models against pymc-extras, which needs an environment of its own.

BAYESTS_EXTRAS_PYTHON=path/to/python python -m benchmarks.dlm [nile|airpassengers|daily ...]
"""

import os
import sys

from benchmarks.measure import CHAINS, CORES, ROOT, describe, disagreement, measure, typical

# The scales of the half-normal priors, in the order of the parameters.
SCALES = {
    "nile": {"sigma_obs": 100, "sigma_level": 100},
    "airpassengers": {
        "sigma_obs": 0.1,
        "sigma_level": 0.1,
        "sigma_slope": 0.01,
        "sigma_seasonal": 0.1,
    },
}


def series(name):
    import numpy as np
    import pandas as pd

    table = pd.read_csv(ROOT / f"bayests/data/bundle/{name}.csv", index_col=0, parse_dates=True)
    y = table.iloc[:, 0].astype(float)
    return y.asfreq("YS") if name == "nile" else np.log(y.asfreq("MS"))


def ours(name, sampler):
    import bayests as bt

    priors = {key: bt.priors.HalfNormal(scale) for key, scale in SCALES[name].items()}
    parts = bt.Level() if name == "nile" else bt.Trend() + bt.Seasonal(12)
    model, y = bt.DLM(parts, priors=priors), series(name)
    settings = {"sampler": sampler, "chains": CHAINS, "cores": CORES}
    if sampler == "nuts":  # nutpie's own defaults, which the peer runs with
        settings |= {"tune": 400, "target_accept": 0.8}
    return lambda seed, draws: model.fit(y, draws=draws, seed=seed, **settings).idata


def extras(name):
    """It has no diffuse start, so the first states get a wide normal."""
    import numpy as np
    import nutpie  # noqa: F401 - so that its import is not timed
    import pymc as pm
    import pytensor.tensor as pt
    from pymc_extras.statespace import structural

    y, seasonal = series(name), name != "nile"

    def fit(seed, draws):
        order = 1 + seasonal
        parts = structural.LevelTrend(order=order, innovations_order=order, name="trend")
        if seasonal:
            parts += structural.TimeSeasonality(12, name="season")
        space = (parts + structural.MeasurementError(name="error")).build(verbose=False)
        with pm.Model(coords=space.coords):
            obs, *states = (pm.HalfNormal(key, scale) for key, scale in SCALES[name].items())
            pm.Deterministic("sigma_error", obs)
            pm.Deterministic("sigma_trend", pt.stack(states[:order]))
            pm.Data("initial_trend", np.array([y.iloc[0], 0.0])[:order])
            if seasonal:
                pm.Deterministic("sigma_season", states[2])
                pm.Data("params_season", np.zeros(11))
            pm.Data("P0", np.eye(space.k_states) * (10.0 if seasonal else 1e8))
            space.build_statespace_graph(y.to_frame())
            settings = {"chains": CHAINS, "cores": CORES, "nuts_sampler": "nutpie", "quiet": True}
            return pm.sample(draws, random_seed=seed, var_names=list(SCALES[name]), **settings)

    return fit


def daily():
    """Ten years of days, with a weekly and a yearly season."""
    import numpy as np

    import bayests as bt

    rng, t = np.random.default_rng(1), np.arange(3653)
    seasons = np.sin(2 * np.pi * t / 365.25) + rng.normal(size=7)[t % 7]
    y = seasons + 0.05 * rng.normal(size=t.size).cumsum() + 0.5 * rng.normal(size=t.size)
    model = bt.DLM(bt.Level() + bt.Seasonal(7) + bt.Fourier(365.25, 4))

    def fit(seed, draws):
        result = model.fit(y, draws=draws, chains=CHAINS, cores=CORES, seed=seed)
        result.forecast(365)
        return result.idata

    return fit


def main(names):
    python = os.environ.get("BAYESTS_EXTRAS_PYTHON")
    if not python:
        print("BAYESTS_EXTRAS_PYTHON is not set, so pymc-extras is skipped.")
    for name in (name for name in names if name in SCALES):
        print(f"\n{name}")
        if python:
            measure("dlm:extras", name, python=python, draws=10)  # to fill its caches
            peer = measure("dlm:extras", name, python=python, seed=1)
            print(f"pymc-extras: {describe(peer)}")
        for sampler in ("metropolis", "gibbs", "nuts") if name == "nile" else ("metropolis",):
            quick = {} if sampler == "nuts" else {"repeats": 1}
            own = typical("dlm:ours", name, sampler, **quick)
            print(f"{sampler}: {describe(own)}")
            if python:
                rate, fit = own["ess_per_s"] / peer["ess_per_s"], peer["first"] / own["first"]
                gap = disagreement(own, peer)
                print(f"  ESS/s {rate:.0f}x, fit {fit:.1f}x; means differ by {gap:.1f} MC errors")
    if "daily" in names:
        long = measure("dlm:daily")
        print(f"ten years of days: {describe(long)}, peak {long['peak_mb']:.0f} MB")


if __name__ == "__main__":
    main(sys.argv[1:] or [*SCALES, "daily"])
