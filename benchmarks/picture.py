"""Draw the README's picture from the results of the stock comparison.

bayests run models/stock_comparison.toml --out results
python -m benchmarks.picture results
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import bayests as bt
from bayests.plots.canvas import small_png
from benchmarks.measure import ROOT


def main(folder):
    result = bt.load(folder / "backtest.nc")
    figure, ax = plt.subplots(figsize=(8, 3.6), layout="constrained")
    result.plot(ax=ax)
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title("The DAX, one day ahead: each model's gain on a random walk", fontsize="medium")
    (ROOT / "docs/figures/comparison.png").write_bytes(small_png(figure, 110))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
