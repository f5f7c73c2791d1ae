"""What a user waits for beside the sampling: imports, compiling, diagnostics and a report.

python -m benchmarks.waits
"""

import tempfile
import time
from pathlib import Path

from benchmarks.measure import CORES, ROOT, measure
from benchmarks.models import model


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


def comparison():
    import bayests as bt

    def run(seed, draws):
        with tempfile.TemporaryDirectory() as folder:
            bt.run_analysis(
                ROOT / "models/stock_comparison.toml", Path(folder, "out"), progress=False
            )

    return run


if __name__ == "__main__":
    for cold in (True, False):
        waits = measure("waits:session", "garch", cold=cold)
        steps = (f"{k} {waits[k]:.2f} s" for k in ("import", "fit", "forecast", "summary", "plot"))
        print(f"GARCH on the DAX, {'empty' if cold else 'warm'} caches: {', '.join(steps)}")
    print(f"The stock comparison, with its report: {measure('waits:comparison')['first']:.0f} s")
