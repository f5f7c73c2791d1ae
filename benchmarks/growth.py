"""Time and memory of a default fit and forecast, at 5,000 and at 50,000 observations.

python -m benchmarks.growth [MODEL ...]
"""

import sys
import time

from benchmarks.measure import CORES, measure
from benchmarks.models import NAMES, model


def workload(name, n):
    import numpy as np

    chosen = model(name)
    y = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, n).cumsum())

    def run(seed, draws):
        for part in (y[:200], y):  # The first loads the kernels.
            start = time.perf_counter()
            chosen.fit(part, seed=seed, cores=CORES, progress=False).forecast(30)
        return {"seconds": time.perf_counter() - start}

    return run


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        short, long = (measure("growth:workload", name, n) for n in (5000, 50_000))
        print(
            f"{name}: {short['seconds']:.2f} s to {long['seconds']:.2f} s, "
            f"{long['seconds'] / short['seconds']:.1f}x; "
            f"peak {short['peak_mb']:.0f} MB to {long['peak_mb']:.0f} MB"
        )
