"""The BVAR against Impulso 0.1.3, and a large system on its own.

BAYESTS_IMPULSO_PYTHON=path/to/python python -m benchmarks.bvar

That interpreter needs ``impulso==0.1.3`` and ``nutpie``. Both sides have the same prior on the
coefficients. Impulso's NUTS model has no inverse Wishart, so there the priors on the covariance
differ, and the gap between the posteriors is also given in posterior sds.
"""

import os
import warnings

from benchmarks.measure import CHAINS, CORES, ROOT, describe, disagreement, measure, typical

LAGS = 4
CONJUGATE = ("conjugate", "metropolis")  # with a fixed tightness, and with a hyperprior


def us_macro():
    import numpy as np
    import pandas as pd

    table = pd.read_csv(ROOT / "bayests/data/bundle/us_macro.csv", index_col=0, parse_dates=True)
    return np.log(table[["realgdp", "cpi"]]).assign(tbilrate=table["tbilrate"])


def ours(sampler):
    import numpy as np

    import bayests as bt

    y, scales = us_macro(), {}
    for name, x in y.items():  # Impulso scales by an AR(1), whatever the lags.
        squares = np.polyfit(x.to_numpy()[:-1], x.to_numpy()[1:], 1, full=True)[1][0]
        scales[name] = np.sqrt(squares / (len(x) - 3))
    if sampler in CONJUGATE:
        tightness = 0.2 if sampler == "conjugate" else bt.priors.Gamma(1.6404, 3.2019)
        model = bt.BVAR(
            LAGS, bt.Litterman(tightness, conjugate=True, exogenous=1e7**0.5, scales=scales)
        )
    else:
        prior = bt.Litterman(0.1, scales=scales)
        model = bt.BVAR(LAGS, prior, priors={"intercept": bt.priors.Normal(0, 1)})
    return lambda seed, draws: (
        model.fit(y, sampler=sampler, draws=draws, chains=CHAINS, cores=CORES, seed=seed).idata
    )


def impulso(sampler):
    import xarray as xr
    from impulso import VAR, ConjugateVAR, NIWPrior, NUTSSampler, VARData

    y = us_macro()
    names, data = list(y), VARData.from_df(y, endog=list(y))

    def fit(seed, draws):
        if sampler in CONJUGATE:
            prior = NIWPrior(select=sampler == "metropolis")
            model = ConjugateVAR(lags=LAGS, prior=prior, draws=CHAINS * draws, seed=seed)
            theirs = model.fit(data).idata["posterior"]
        else:
            nuts = NUTSSampler(
                draws=draws, chains=CHAINS, cores=CORES, random_seed=seed, progressbar=False
            )
            theirs = VAR(lags=LAGS).fit(data, nuts).idata["posterior"]
        B, L = theirs["B"].to_numpy(), theirs["L"].to_numpy().reshape(CHAINS, draws, 3, 3)
        dims = ("chain", "draw", "equation", "series")
        renamed = {
            "coefs": (
                (*dims[:2], "lag", *dims[2:]),
                B.reshape(CHAINS, draws, 3, LAGS, 3).swapaxes(2, 3),
            ),
            "intercept": (dims[:3], theirs["intercept"].to_numpy().reshape(CHAINS, draws, 3)),
            "cov": (dims, L @ L.mT),
        }
        if "lambda_" in theirs:
            renamed["tightness"] = (dims[:2], theirs["lambda_"].to_numpy().reshape(CHAINS, draws))
        coords = {"lag": range(1, LAGS + 1), "equation": names, "series": names}
        return xr.DataTree.from_dict({"posterior": xr.Dataset(renamed, coords, theirs.attrs)})

    return fit


def large(conjugate, n=20, lags=13, rows=600):
    """Monthly series in levels, whose growth rates share three persistent factors."""
    import numpy as np
    from scipy import signal

    import bayests as bt

    rng = np.random.default_rng(0)
    factors = signal.lfilter([1], [1, -0.6], rng.normal(size=(rows, 3)), axis=0)
    growth = 0.2 + factors @ rng.normal(0, 0.5, (3, n)) + rng.normal(size=(rows, n))
    model = bt.BVAR(lags, bt.Litterman(conjugate=conjugate))

    def fit(seed, draws):
        with warnings.catch_warnings(action="error", category=bt.errors.ConvergenceWarning):
            fit = model.fit(
                growth.cumsum(axis=0), draws=draws, chains=CHAINS, cores=CORES, seed=seed
            )
        assert np.isfinite(fit.forecast(24).draws).all()

    return fit


def against(own, peer):
    theirs = own | {"means": {k: own["means"][k] for k in peer["means"]}}
    in_sds = max(
        abs(mean - peer["means"][name][0]) / (error * own["ess"] ** 0.5)
        for name, (mean, error) in theirs["means"].items()
    )
    speed, fit = own["ess_per_s"] / peer["ess_per_s"], peer["first"] / own["first"]
    return (
        f"  ESS/s {speed:,.1f}x, fit {fit:.1f}x; means differ by at most "
        f"{disagreement(theirs, peer):.1f} Monte Carlo errors, or about {in_sds:.2f} sd"
    )


def main():
    python = os.environ.get("BAYESTS_IMPULSO_PYTHON")
    peers = {}
    if python:
        peers["nuts"] = measure("bvar:impulso", "nuts", python=python, seed=1)
        peers["conjugate"] = measure("bvar:impulso", "conjugate", python=python, seed=1, repeats=5)
        peers["metropolis"] = measure("bvar:impulso", "metropolis", python=python, seed=1)
        for sampler, peer in peers.items():
            print(f"Impulso, {sampler}: {describe(peer)}")
    else:
        print("Impulso is skipped: BAYESTS_IMPULSO_PYTHON is not set.")
    for sampler in ("gibbs", *CONJUGATE):
        own = typical("bvar:ours", sampler, runs=1, repeats=5)
        print(f"{sampler}: {describe(own)}")
        if peers:
            print(against(own, peers.get(sampler, peers["nuts"])))
    for conjugate in (False, True):
        result = measure("bvar:large", conjugate, seed=1)  # It fails unless the fit converges.
        print(
            f"20 series, 13 lags, 600 rows, {'conjugate' if conjugate else 'independent'}: fit and "
            f"24 steps in {result['first']:.1f} s, converged, peak {result['peak_mb']:.0f} MB"
        )


if __name__ == "__main__":
    main()
