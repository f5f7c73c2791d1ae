"""A backtest of 250 origins with a refit every 50, against its five fits made one by one.

python -m benchmarks.backtest [MODEL ...]
"""

import sys

from benchmarks.measure import CORES, measure
from benchmarks.models import NAMES, model


def workload(name, whole):
    import bayests as bt

    chosen, y = model(name), bt.datasets.load("eustockmarkets")["dax"]

    def fits(seed, draws):
        for end in range(-250, 0, 50):
            chosen.fit(y.iloc[:end], seed=seed, cores=CORES)

    def backtest(seed, draws):
        assert len(bt.backtest(chosen, y, test=250, refit_every=50, seed=seed, cores=CORES).table)

    return backtest if whole else fits


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        fits, whole = (measure("backtest:workload", name, w, repeats=1) for w in (False, True))
        ours, plain = whole["again"], fits["again"]
        print(f"{name}: {ours:.2f} s against {plain:.2f} s, {ours / plain:.2f}x")
