"""Figures of a sequential analysis: its monitor, its regimes and a grid of its parameters."""

import numpy as np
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


def grid(margins: dict[str, pd.DataFrame]) -> Figure:
    """Draw each parameter's probabilities (time, value), and beside them the last."""
    figure, axes = panels(len(margins), 2, height=2.6, width_ratios=[4, 1], sharey="row")
    for (left, right), (name, table) in zip(axes, margins.items(), strict=True):
        x, values = times(left, table.index), table.columns.to_numpy(float)
        shade = table.div(table.max(axis=1), axis=0).T
        left.pcolormesh(x, values, shade, cmap="Blues", vmin=0, vmax=1.4, shading="nearest")
        left.plot(x, table @ values, color="C3", linewidth=1.2, label="mean")
        left.set_ylabel(text(name))
        height = 0.85 * np.diff(values).min() if len(values) > 1 else 0.01
        right.barh(values, table.iloc[-1], height, color="C0")
    axes[0, 0].set_title("Posterior given the values so far, and its mean", fontsize="medium")
    axes[0, 1].set_title("At the end", fontsize="medium")
    return figure
