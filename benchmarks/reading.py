"""Reading a million rows, beside pandas.read_csv on the clean file.

python -m benchmarks.reading [ROWS]
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayests as bt


def best(call, runs=3):
    """Give the least wall and CPU seconds."""
    seconds = []
    for _ in range(runs):
        start = np.array([time.perf_counter(), time.process_time()])
        call()
        seconds.append([time.perf_counter(), time.process_time()] - start)
    return np.min(seconds, axis=0)


def files(y):
    iso = np.datetime_as_string(y.index.to_numpy("M8[s]"))
    rows = [(t[:4], t[5:7], t[8:10], t[11:], x) for t, x in zip(iso.tolist(), y, strict=True)]
    swap = str.maketrans(",.", ".,")
    yield "clean", "Date,Close\n" + "".join(f"{Y}-{m}-{d} {c},{x}\n" for Y, m, d, c, x in rows)
    yield (
        "semicolons, decimal commas, day first, newest first, title and footer",
        "Cotações\n\nData;Último\n"
        + "".join(f"{d}/{m}/{Y} {c};{f'{x:,}'.translate(swap)}\n" for Y, m, d, c, x in rows[::-1])
        + "Fonte;BCB\n",
    )
    yield (
        "quoted, dollar signs, month first",
        '"Date","Close"\r\n' + "".join(f'"{m}/{d}/{Y} {c}","${x:,}"\r\n' for Y, m, d, c, x in rows),
    )


if __name__ == "__main__":
    n = int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    values = (3000 * np.exp(np.random.default_rng(0).normal(0, 3e-4, n).cumsum())).round(2)
    y = pd.Series(values, pd.date_range("2020-01-01", periods=n, freq="min"))
    with tempfile.TemporaryDirectory() as folder:
        path, peer = Path(folder) / "prices.csv", None
        for name, text in files(y):
            path.write_bytes(text.encode("cp1252"))
            if peer is None:
                peer = best(lambda: pd.read_csv(path))
                print(f"pandas.read_csv, {n:,} clean rows, dates left as text: {peer[0]:.2f} s")
            assert bt.read_series(path).equals(y)
            ours = best(lambda: bt.read_series(path))
            wall, cpu = ours / peer
            print(f"{name}: {ours[0]:.2f} s, {wall:.1f}x (CPU time {cpu:.1f}x)")
