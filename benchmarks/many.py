"""Backtests of up to 500 series of 2,500 days: growth, memory, and the gain from a second worker.

python -m benchmarks.many [SERIES]

Each series gets one fit of the random walk and one with drift, and 250 forecasts from each.
Times include starting the workers and saving every piece.
"""

import sys
import tempfile
import threading
import time
import warnings

import numpy as np
import pandas as pd
import psutil

import bayests as bt

MODELS = {
    "walk": bt.RandomWalk(transform="log"),
    "drift": bt.RandomWalk(drift=True, transform="log"),
}


def market(n, days=2500):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.01, (days, 1)) + rng.normal(0, 0.015, (days, n))
    prices = pd.DataFrame(30 * np.exp(returns.cumsum(axis=0)), pd.bdate_range("2010", periods=days))
    return prices.add_prefix("stock ")


def resident():
    """Add up the memory of this process and its workers."""
    total = 0
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        try:
            total += process.memory_info().rss
        except psutil.Error:
            continue
    return total


def timed(prices, workers):
    samples, stop = [], threading.Event()

    def watch():
        while not stop.wait(0.25):
            samples.append(resident())

    threading.Thread(target=watch, daemon=True).start()
    design = {"backtest": {"test": 250, "refit_every": 250}, "forecast": None, "seed": 1}
    with tempfile.TemporaryDirectory() as folder:
        start, cpu = time.perf_counter(), sum(psutil.Process().cpu_times()[:4])
        result = bt.run_many(
            MODELS, prices, **design, workers=workers, cores=1, resume=folder, progress=False
        )
        assert result.failures.empty
        assert len(result.ranking) == len(MODELS)
        seconds, cpu = time.perf_counter() - start, sum(psutil.Process().cpu_times()[:4]) - cpu
    stop.set()
    n, peak = prices.shape[1], max([*samples, resident()]) / 1e6
    print(
        f"{n} series, {workers} worker(s): {seconds:.1f} s, {1000 * seconds / n:.0f} ms a series, "
        f"CPU {cpu:.1f} s, peak {peak:.0f} MB in all processes"
    )
    return seconds, result


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    prices = market(n := int(sys.argv[1]) if sys.argv[1:] else 500)
    bt.run_many(MODELS, prices.iloc[:, :1], forecast=None, seed=1, progress=False)  # Compiles.
    few, _ = timed(prices.iloc[:, : n // 5], 1)
    (one, alone), (two, shared) = timed(prices, 1), timed(prices, 2)
    assert alone.scores.equals(shared.scores)
    print(f"Five times the series take {one / few:.1f} times as long.")
    print(f"Two workers give {one / two:.2f} times one, and the same numbers.")
