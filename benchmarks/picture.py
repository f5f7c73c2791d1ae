"""Draw the README's picture from the results of the stock comparison.

bayests run models/stock_comparison.toml --out results
python -m benchmarks.picture results
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.measure import ROOT

BASELINE = "random-walk"


def main(folder):
    scores = pd.read_csv(folder / "scores.csv").query("horizon == 1")
    wide = scores.pivot(index="time", columns="model", values="log_score")
    gains = wide.sub(wide.pop(BASELINE), axis=0).cumsum()
    figure, (top, bottom) = plt.subplots(2, figsize=(8, 4.8), sharex=True, layout="constrained")

    for name, colour in [("garch", "C1"), (BASELINE, "0.25")]:
        own = scores[scores.model == name].set_index("time")
        last = own["actual"].shift()
        lower, upper, moves = (
            100 * (own[k] / last - 1) for k in ("lower_90", "upper_90", "actual")
        )
        held = own["actual"].between(own["lower_90"], own["upper_90"]).mean()
        label = f"{name}: held {held:.0%}"
        if name == BASELINE:
            top.plot(own.index, lower, own.index, upper, color=colour, ls="--", lw=0.9)
            top.lines[-1].set_label(label)
        else:
            top.fill_between(own.index, lower, upper, color=colour, alpha=0.25, lw=0, label=label)
    top.plot(moves, ".", color="black", markersize=3, label="what happened")
    top.set_title("The DAX, one day ahead: 90% intervals", loc="left", fontsize="medium")
    top.set_ylabel("daily move, %")

    for name in gains.iloc[-1].sort_values(ascending=False).index:
        bottom.plot(gains[name], linewidth=1.3, label=name, zorder=2 + (name == "garch"))
    bottom.axhline(0, color="0.25", linestyle="--", linewidth=0.9, label=BASELINE)
    bottom.set_title("Gain in log score on the random walk", loc="left", fontsize="medium")
    bottom.set_ylabel("cumulative; higher is better")
    for ax in (top, bottom):
        ax.spines[["top", "right"]].set_visible(False)
        ax.legend(frameon=False, fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    figure.savefig(ROOT / "docs/comparison.png", dpi=110, metadata={"Software": None})


if __name__ == "__main__":
    main(Path(sys.argv[1]))
