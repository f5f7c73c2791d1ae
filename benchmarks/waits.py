"""What a user waits for beside the sampling: imports, compiling, diagnostics and a report.

python -m benchmarks.waits [ANALYSIS]

BAYESTS_RELEASE_PYTHON may name a Python with another version of bayests, which is then timed too.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import CORES, ROOT, measure
from benchmarks.models import model

FAMILIES = ("local-level", "garch", "sv", "switching-variance")
STEPS = ("import", "fit", "forecast", "summary", "plot")


def session(name):
    import bayests as bt

    chosen, y = model(name), bt.datasets.load("eustockmarkets")["dax"]

    def run(seed, draws):
        seconds, start = {}, time.perf_counter()

        def lap(step):
            seconds[step] = time.perf_counter() - start - sum(seconds.values())

        fit = chosen.fit(y, seed=seed, cores=CORES, progress=False)
        lap("fit")
        fit.forecast(30)
        lap("forecast")
        fit.summary()
        lap("summary")
        fit.plot_trace()
        lap("plot")
        return seconds

    return run


def comparison(path):
    import bayests as bt

    def run(seed, draws):
        with tempfile.TemporaryDirectory() as folder:
            bt.run_analysis(path, Path(folder, "out"), progress=False)

    return run


def main(analysis):
    pythons = {"ours": sys.executable, "other": os.environ.get("BAYESTS_RELEASE_PYTHON")}
    for side, python in ((k, x) for k, x in pythons.items() if x):
        for name, cold in [("garch", False), *((name, True) for name in FAMILIES)]:
            if not cold:
                measure("waits:session", name, python=python)
            waits = measure("waits:session", name, python=python, cold=cold)
            steps = ", ".join(f"{k} {waits[k]:.2f} s" for k in STEPS)
            print(f"{side}, {name}, {'empty' if cold else 'warm'} caches: {steps}")
        with tempfile.TemporaryDirectory() as cache:
            for state in ("empty", "warm"):
                found = measure("waits:comparison", str(analysis), python=python, cold=cache)
                seconds = found["import"] + found["first"]
                print(f"{side}, {analysis.name} with its report, {state} caches: {seconds:.0f} s")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT / "models/stock_comparison.toml")
