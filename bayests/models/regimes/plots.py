"""Figures of regimes: their probabilities through time, and the thresholds between them."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayests._typing import Floats
from bayests.plots.canvas import ink, panels, text, times


def probabilities(y: pd.Series, smoothed: pd.DataFrame, filtered: pd.DataFrame | None) -> Figure:
    """Draw the series, and a panel for each regime."""
    K = smoothed.shape[1]
    figure, axes = panels(1 + K, height=1.5, sharex=True, height_ratios=[2, *[1] * K])
    top, *rest = axes[:, 0]
    top.plot(times(top, y.index), y, color=ink(), linewidth=0.8 if len(y) < 500 else 0.4)
    top.set_ylabel(text(y.name))
    for k, ax in enumerate(rest):
        x, name = times(ax, smoothed.index), "smoothed" if filtered is not None else None
        ax.fill_between(x, smoothed[k], step="mid", color=f"C{k}", alpha=0.5, lw=0, label=name)
        if filtered is not None:
            width = 0.7 if len(y) < 500 else 0.25
            ax.step(x, filtered[k], where="mid", color=ink(), linewidth=width, label="filtered")
        ax.set(ylabel=f"regime {k}", ylim=(0, 1.02))
    if filtered is not None:
        keys = rest[0].get_legend_handles_labels()
        figure.legend(*keys, loc="outside upper right", frameon=False, fontsize="small", ncols=2)
    figure.align_ylabels()
    return figure


def thresholds(setter: pd.Series, y: pd.Series, cuts: Floats) -> Figure:
    """Draw y against the variable that sets its regime, over the posterior (draw, threshold)."""
    figure, axes = panels(2, height=2.2, sharex=True, height_ratios=[3, 1])
    top, bottom = axes[:, 0]
    middle = np.median(cuts, axis=0)
    regime = np.searchsorted(middle, setter)
    for k in range(len(middle) + 1):
        own = regime == k
        top.plot(setter[own], y[own], ".", color=f"C{k}", markersize=4, label=f"regime {k}")
    for drawn, cut in zip(cuts.T, middle, strict=True):
        top.axvline(cut, color=ink(), linewidth=0.8, linestyle="--")
        bottom.hist(drawn, np.linspace(setter.min(), setter.max(), 150), color=ink(), alpha=0.6)
    top.set_ylabel(text(y.name))
    top.legend(frameon=False, fontsize="small")
    bottom.set(xlabel=text(setter.name), ylabel="threshold", yticks=[])
    figure.align_ylabels()
    return figure
