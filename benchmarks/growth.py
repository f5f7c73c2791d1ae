"""Time and memory of a default fit and forecast, at 5,000 and at 50,000 observations.

python -m benchmarks.growth [MODEL ...]
"""

import sys

from benchmarks.measure import CORES, measure
from benchmarks.models import NAMES, model


def workload(name, sampler, n):
    import numpy as np

    chosen = model(name)
    y = 100 * np.exp(np.random.default_rng(0).normal(0, 0.01, n).cumsum())

    def run(seed, draws):
        chosen.fit(y, sampler=sampler, seed=seed, cores=CORES, progress=False).forecast(30)

    return run


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        for sampler in (s for s in model(name).samplers if s != "nuts"):
            measure("growth:workload", name, sampler, 500)
            short, long = (
                measure("growth:workload", name, sampler, n, repeats=1) for n in (5000, 50_000)
            )
            print(
                f"{name}, {sampler}: {short['again']:.2f} s to {long['again']:.2f} s, "
                f"{long['again'] / short['again']:.1f}x; "
                f"peak {short['peak_mb']:.0f} MB to {long['peak_mb']:.0f} MB"
            )
