"""A backtest of 250 origins with a refit every 50, against its five fits made one by one.

python -m benchmarks.backtest [MODEL ...]
"""

import sys

from benchmarks.measure import CORES, typical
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
        fits, whole = (
            typical("backtest:workload", name, w, runs=1, repeats=2) for w in (False, True)
        )
        print(
            f"{name}: new process {whole['first']:.2f} s against {fits['first']:.2f} s, "
            f"{whole['first'] / fits['first']:.2f}x; again {whole['again']:.2f} s against "
            f"{fits['again']:.2f} s, {whole['again'] / fits['again']:.2f}x"
        )
