"""Figures of a system of series: its shocks, its roots and its causes."""

from collections.abc import Sequence

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayests._typing import Floats
from bayests.plots.canvas import ink, panels, text
from bayests.plots.series import FAN_LEVELS, draw_fan


def grid(
    fans: Floats, axis: pd.Index, series: Sequence[str], shocks: Sequence[str], title: str
) -> Figure:
    """Draw quantiles (step, series, shock, FAN_LEVELS), a panel for each series and shock."""
    height = 1.8 if len(series) > 1 else 2.8
    figure, axes = panels(len(series), len(shocks), height=height, sharex=True, sharey="row")
    for (i, j), ax in np.ndenumerate(axes):
        ax.axhline(0, color=ink(), linewidth=0.6)
        draw_fan(ax, pd.DataFrame(fans[:, i, j], axis, FAN_LEVELS))
        ax.margins(x=0)
        ax.tick_params(labelsize="small")
        if isinstance(axis, pd.DatetimeIndex | pd.PeriodIndex):
            locator = mdates.AutoDateLocator(minticks=2, maxticks=5)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
        else:
            ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    for ax, name in zip(axes[:, 0], series, strict=True):
        ax.set_ylabel(text(name))
    for top, bottom, name in zip(axes[0], axes[-1], shocks, strict=True):
        noun = {"baseline": "", "other": " shocks"}.get(name, " shock")
        top.set_title(text(name) + noun, fontsize="medium")
        bottom.set_xlabel("step" if axis.name == "step" else "")
    keys = axes[0, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", frameon=False, fontsize="small", ncols=4)
    figure.suptitle(title)
    return figure


def roots(moduli: Floats, title: str) -> Figure:
    """Draw the histogram of the largest root, against the unit circle."""
    figure, ((ax,),) = panels(height=2.8)
    width = max(np.ptp(moduli), 1e-6) / 40
    first, last = np.floor((np.array([moduli.min(), moduli.max()]) - 1) / width)
    edges = 1 + width * np.arange(first, last + 2)
    for part, colour, name in ((moduli < 1, "C0", "stable"), (moduli >= 1, "C3", "explosive")):
        ax.hist(moduli[part], edges, color=colour, rwidth=0.92, label=name)
    ax.axvline(1, color=ink(), linewidth=0.9)
    ax.set(xlabel="modulus of the largest root", ylabel="draws")
    ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False, fontsize="small")
    return figure


def causality(table: pd.DataFrame, units: Floats, prob: float) -> Figure:
    """Draw, for each pair, the evidence against no effect and the band of the sum of the lags."""
    figure, ((left, right),) = panels(1, 2, height=1.2 + 0.28 * len(table), sharey=True)
    rows = np.arange(len(table))
    left.barh(rows, table.excludes_zero, height=0.55, color="C0")
    left.axvline(0.95, color=ink(), linewidth=0.9, linestyle="--")
    left.set_yticks(rows, [text(f"{cause} → {effect}") for cause, effect in table.index])
    left.set(xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    left.set_title("Largest credible region without zero", fontsize="medium")
    right.hlines(rows, table.lower * units, table.upper * units, color="C0")
    right.plot(table["median"] * units, rows, "o", color="C0", markersize=4)
    right.axvline(0, color=ink(), linewidth=0.9)
    right.set_title(f"Sum of lags, with {prob:.0%} interval", fontsize="medium")
    right.set_xlabel("each series in sds of its shock")
    return figure
