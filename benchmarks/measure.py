"""Timing one workload in a process of its own.

A workload is a function that imports what it needs and returns the call to be timed. The call
takes a seed and a number of draws, and returns a DataTree with a posterior, a dict of figures, or
None.
"""

import importlib
import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SP500 = ROOT.parent / "shared/data/local/sp500_daily.csv"
CHAINS, CORES = 4, 2
_NUTS_SECONDS = []


def measure(workload, *arguments, python=sys.executable, cold=False, **options):
    """Run ``module:function`` in a new process. ``cold`` gives it empty caches, or a folder's."""
    request = json.dumps({"workload": workload, "arguments": arguments, **options})
    with tempfile.TemporaryDirectory() as cache:
        kept = cold if isinstance(cold, str) else cache
        empty = {"NUMBA_CACHE_DIR": kept, "PYTENSOR_FLAGS": f"base_compiledir={kept}"}
        # Run from a folder with the benchmarks alone, so that each Python imports its own bayests.
        Path(cache, "benchmarks").symlink_to(ROOT / "benchmarks")
        run = subprocess.run(
            [python, "-m", "benchmarks.measure", request],
            cwd=cache,
            env=os.environ | (empty if cold else {}),
            capture_output=True,
            text=True,
        )
    if run.returncode:
        raise RuntimeError(f"{workload}{arguments} failed:\n{run.stderr[-3000:]}")
    return json.loads(run.stdout.splitlines()[-1])


def typical(workload, *arguments, runs=3, **options):
    """Fill the disk caches, then give the median of each figure over new processes."""
    measure(workload, *arguments, **options | {"repeats": 0, "draws": 50})
    results = [measure(workload, *arguments, seed=1 + i, **options) for i in range(runs)]
    numbers = [key for key, value in results[0].items() if isinstance(value, float)]
    return results[0] | {key: statistics.median(r[key] for r in results) for key in numbers}


def disagreement(ours, theirs):
    """Give the largest gap between posterior means, in Monte Carlo standard errors."""
    return max(
        abs(mean - theirs["means"][name][0]) / (error**2 + theirs["means"][name][1] ** 2) ** 0.5
        for name, (mean, error) in ours["means"].items()
    )


def describe(result):
    return (
        "import {import:.2f} s, fit {first:.2f} s, again {again:.3f} s, ESS {ess:.0f}, "
        "R-hat {r_hat:.3f}, {divergences:.0f} divergences, {ess_per_s:.0f} ESS/s"
    ).format(**result)


def sampling_seconds(idata):
    """Give the time of warm-up and sampling, without compiling, if the sampler is NUTS."""
    return idata["posterior"].attrs.get("sampling_time") or (_NUTS_SECONDS or [None])[-1]


def _time_our_nuts():
    """Time what PyMC reports for the peers. A fit keeps no time, so that a seed fixes its file."""
    from bayests.samplers import nuts

    def timed(*arguments, run=nuts._run):
        start = time.perf_counter()
        trace = run(*arguments)
        _NUTS_SECONDS.append(time.perf_counter() - start)
        return trace

    nuts._run = timed


def _quality(idata):
    import arviz as az

    table = az.summary(idata, round_to="none")
    table = table[table["sd"] > 0]
    stats = idata["sample_stats"] if "sample_stats" in idata.children else {}
    return {
        "ess": float(table["ess_bulk"].min()),
        "r_hat": float(table["r_hat"].max()),
        "divergences": float(stats["diverging"].sum()) if "diverging" in stats else 0.0,
        "means": {name: [row["mean"], row["mcse_mean"]] for name, row in table.iterrows()},
    }


def _main(workload, arguments, seed=0, draws=1000, repeats=0):
    warnings.simplefilter("ignore")
    module, function = workload.split(":")
    start = time.perf_counter()
    call = getattr(importlib.import_module(f"benchmarks.{module}"), function)(*arguments)
    if function == "ours" and "nuts" in arguments:
        _time_our_nuts()
    result = {"import": time.perf_counter() - start}
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        idata = call(seed, draws)
        seconds.append(time.perf_counter() - start)
    result["first"], result["again"] = seconds[0], statistics.median(seconds[1:] or seconds)
    result["peak_mb"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if isinstance(idata, dict):
        result |= idata
    elif idata is not None:
        result |= _quality(idata)
        result["ess_per_s"] = result["ess"] / (sampling_seconds(idata) or result["again"])
    print(json.dumps(result))


if __name__ == "__main__":
    _main(**json.loads(sys.argv[1]))
