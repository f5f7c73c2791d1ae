"""The figure of the regimes of a multi-process model."""

import pandas as pd
from matplotlib.figure import Figure

from bayests.plots.canvas import ink, panels, text, times


def regimes(y: pd.Series, signal: pd.Series, tables: dict[str, pd.DataFrame]) -> Figure:
    """Draw the series, and under it each table of probabilities, but for its first column."""
    ratios = [2.2, *[1] * len(tables)]
    figure, axes = panels(1 + len(tables), height=1.7, sharex=True, height_ratios=ratios)
    top, *rest = axes[:, 0]
    x = times(top, y.index)
    top.plot(x, y, ".", color=ink(), markersize=3, label="observed")
    top.plot(x, signal, color="C0", linewidth=1, label="filtered")
    top.set_ylabel(text(y.name))
    for ax, (name, table) in zip(rest, tables.items(), strict=True):
        rare = table.iloc[:, 1:].fillna(0)
        labels = rare.columns if ax is rest[0] else ()
        ax.stackplot(
            times(ax, y.index), rare.T, labels=labels, colors=["C1", "C3", "C2"], step="mid"
        )
        ax.set(ylabel=name, ylim=(0, 1))
    figure.legend(loc="outside upper right", frameon=False, fontsize="small", ncols=5)
    figure.align_ylabels()
    return figure
