"""Backtests: against `arch`, at many horizons, with updating, and against their own fits.

python -m benchmarks.backtest [arch|horizons|update|fits ...]

The first three need the S&P 500, which may not be redistributed. BAYESTS_RELEASE_PYTHON may name a
Python with another version of bayests, whose refits the updating is then set against.
"""

import os
import sys

from benchmarks.measure import CORES, SP500, measure
from benchmarks.models import NAMES, model

ORIGINS, EVERY = 2500, 50


def prices():
    import pandas as pd

    return pd.read_csv(SP500, index_col=0, parse_dates=True)["close"]


def ours(test=ORIGINS, horizons=1, every=EVERY, update=False):
    import bayests as bt

    y, garch = prices(), bt.GARCH(errors="student", transform="log-return")
    how = {"test": test, "horizon": range(1, horizons + 1), "refit_every": every}
    how |= {"update": True} if update else {}

    def run(seed, draws):
        result = bt.backtest(garch, y, **how, seed=seed, cores=CORES, progress=False)
        return {"log_score": float(result.table["log_score"].iloc[0])}

    return run


def by_arch():
    """The same fits by maximum likelihood, and the log density of each next price."""
    import numpy as np
    from arch import arch_model
    from scipy import stats

    y = prices().to_numpy()
    returns = 100 * np.diff(np.log(y))

    def run(seed, draws):
        scores = []
        for end in range(len(returns) - ORIGINS, len(returns), EVERY):
            fit = arch_model(returns[: end + EVERY], dist="t").fit(last_obs=end, disp="off")
            variances = fit.forecast(start=end - 1).variance.to_numpy()[:-1, 0]
            nu, ahead = fit.params["nu"], slice(end, end + EVERY)
            law = stats.t(nu, fit.params["mu"], np.sqrt(variances * (nu - 2) / nu))
            scores.append(law.logpdf(returns[ahead]) + np.log(100 / y[1:][ahead]))
        return {"log_score": float(np.mean(scores))}

    return run


def beside_its_fits(name, whole):
    import bayests as bt

    chosen, y = model(name), bt.datasets.load("eustockmarkets")["dax"]

    def fits(seed, draws):
        for end in range(-250, 0, 50):
            chosen.fit(y.iloc[:end], seed=seed, cores=CORES)

    def backtest(seed, draws):
        assert len(bt.backtest(chosen, y, test=250, refit_every=50, seed=seed, cores=CORES).table)

    return backtest if whole else fits


def compare(title, own, other):
    times = f"{own['again']:.2f} s against {other['again']:.2f} s"
    scores = "".join(f" {one['log_score']:.4f}" for one in (own, other) if "log_score" in one)
    print(f"{title}: {times}, {own['again'] / other['again']:.2f}x;{scores}")


def main(names):
    def timed(workload, *arguments, **options):
        return measure(f"backtest:{workload}", *arguments, repeats=1, seed=1, **options)

    if not SP500.exists():
        print(f"Without {SP500.name}, only the last comparison is made.")
        names = [name for name in names if name == "fits"]
    if "arch" in names:
        compare("GARCH against arch", timed("ours"), timed("by_arch"))
    if "horizons" in names:
        compare("Horizons 1 to 50 against 1 to 5", timed("ours", 250, 50), timed("ours", 250, 5))
    if "update" in names:
        python = os.environ.get("BAYESTS_RELEASE_PYTHON", sys.executable)
        updated = timed("ours", 1000, 1, 1000, True)
        compare("Updating against refits", updated, timed("ours", 1000, python=python))
    for name in NAMES if "fits" in names else ():
        compare(name, *(timed("beside_its_fits", name, whole) for whole in (True, False)))


if __name__ == "__main__":
    main(sys.argv[1:] or ["arch", "horizons", "update", "fits"])
