"""The discount filter against PyBATS, its false alarms, and its growth.

PyBATS needs an environment of its own, with NumPy 1.

BAYESTS_PYBATS_PYTHON=path/to/python python -m benchmarks.sequential
"""

import os

from benchmarks.measure import measure, typical

LENGTH, HORIZON, PATHS = 10_000, 24, 4000


def series(n=LENGTH):
    import numpy as np

    rng, t = np.random.default_rng(1), np.arange(n)
    return 0.1 * rng.normal(size=n).cumsum() + 2 * np.sin(t * np.pi / 6) + rng.normal(size=n)


def ours(table):
    """A trend and two harmonics of 12. Each side filters, and then simulates paths."""
    import bayests as bt

    y, start = series(), bt.priors.Normal(0, 1)
    parts = bt.Trend(initial=start) + bt.Fourier(12, 2, initial=start)
    variance = bt.priors.InverseGamma(0.5, 0.5)
    model = bt.DiscountDLM(parts, {"trend": 0.95, "seasonal": 0.98}, variance=variance)

    def run(seed, draws):
        fit = model.fit(y, seed=seed)
        fit.forecast(HORIZON)
        return {"f": fit.table["f"].iloc[-1], "Q": fit.table["Q"].iloc[-1]} if table else None

    return run


def pybats():
    import numpy as np
    from pybats.dglm import dlm

    y = series()

    def run(seed, draws):
        seasons = {"seasPeriods": [12], "seasHarmComponents": [[1, 2]]}
        model = dlm(np.zeros(6), np.eye(6), ntrend=2, deltrend=0.95, delseas=0.98, **seasons)
        for value in y:
            model.update(value)
        model.forecast_path(HORIZON, nsamps=PATHS)
        return {"f": model.param1.item(), "Q": model.param2.item()}

    return run


def level(n):
    import bayests as bt

    y = series(n)

    def run(seed, draws):
        bt.DiscountDLM(bt.Level()).fit(y, seed=seed).forecast(30)

    return run


def updates(n):
    import bayests as bt

    y = series(n + 200)
    first = bt.DiscountDLM(bt.Trend()).fit(y[:n]).update(y[n])

    def run(seed, draws):
        fit = first
        for value in y[-100:]:
            fit = fit.update(value)

    return run


def false_alarms(runs=400, length=250):
    """Count signals in local levels whose W is the one that a discount of 0.9 settles on."""
    import numpy as np

    import bayests as bt

    rng, model = np.random.default_rng(1), bt.DiscountDLM(bt.Level(), 0.9, monitor=bt.Monitor())
    levels = (0.1**2 / 0.9) ** 0.5 * rng.normal(size=(runs, length)).cumsum(axis=1)
    signals = [model.fit(y).bayes_factors()["signal"][5:] for y in rng.normal(levels)]
    for kind in ("outlier", "change"):
        rates = 100 * (np.array(signals) == kind).mean(axis=1)
        print(f"false {kind}s: {rates.mean():.2f} ± {rates.std() / runs**0.5:.2f} in 100 values")


def main():
    own, whole = (typical("sequential:ours", table, repeats=9) for table in (False, True))
    print(f"bayests with its table of every step: {whole['again']:.4f} s")
    print(f"bayests: {own['first']:.3f} s in a new process, {own['again']:.4f} s again")
    if python := os.environ.get("BAYESTS_PYBATS_PYTHON"):
        peer = typical("sequential:pybats", python=python, repeats=2)
        print(f"PyBATS: {peer['first']:.3f} s, {peer['again']:.3f} s again")
        again, first = (peer[key] / own[key] for key in ("again", "first"))
        print(f"  {again:.1f}x, and {first:.1f}x in a new process")
        print(f"  the last f and Q differ by {max(abs(whole[k] - peer[k]) for k in 'fQ'):.1g}")
    else:
        print("BAYESTS_PYBATS_PYTHON is not set, so PyBATS is skipped.")
    for n in (100_000, 1_000_000):
        long = measure("sequential:level", n, repeats=1)
        print(f"{n:,} values: {long['again']:.2f} s, peak {long['peak_mb']:.0f} MB")
    for n in (1000, 1_000_000):
        hundred = measure("sequential:updates", n, repeats=3)["again"]
        print(f"an update after {n:,}: {10 * hundred:.2f} ms")
    false_alarms()


if __name__ == "__main__":
    main()
