"""The figure of a monitor's signals."""

import pandas as pd
from matplotlib.figure import Figure

from bayests.plots.canvas import ink, panels, text, times
from bayests.plots.series import draw_fan


def monitor(
    y: pd.Series, fan: pd.DataFrame, signals: pd.DataFrame, factors: pd.DataFrame, threshold: float
) -> Figure:
    """Draw the series over its one-step forecasts with the signals, and the Bayes factors."""
    figure, axes = panels(2, height=2.4, sharex=True, height_ratios=[2, 1])
    top, bottom = axes[:, 0]
    draw_fan(top, fan)
    top.plot(times(top, y.index), y, ".", color=ink(), markersize=3, label="observed")
    outliers, changes = (signals[signals.signal == kind] for kind in ("outlier", "change"))
    at = y.loc[outliers.index]
    top.plot(times(top, at.index), at, "o", color="C1", fillstyle="none", label="outlier")
    for i, x in enumerate(times(top, pd.Index(changes.began))):
        top.axvline(x, color="C3", linewidth=1, label=None if i else "a change began")
    span = y.max() - y.min()
    top.set(ylabel=text(y.name), ylim=(y.min() - 0.3 * span, y.max() + 0.3 * span))
    least = factors.min(axis=1).clip(threshold * 1e-3, 1)
    bottom.plot(times(bottom, least.index), least, color="C0", linewidth=1)
    bottom.axhline(threshold, color="C3", linewidth=0.8, linestyle="--")
    bottom.set(yscale="log", ylabel="Bayes factor")
    handles = top.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", frameon=False, fontsize="small", ncols=7)
    figure.align_ylabels()
    return figure
