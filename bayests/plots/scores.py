"""Figures of a backtest."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayests._display import count
from bayests.plots.canvas import ink, one_panel, panels, text, times

_BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}


def cumulative(gains: pd.DataFrame, baseline: str, horizon: int, ax: Axes | None) -> Figure:
    """Draw the running sum of each model's gain (time, model) in log score on the baseline."""
    figure, ax = one_panel(ax)
    x, names = times(ax, gains.index), gains.drop(columns=baseline).sum().sort_values().index[::-1]
    colours = {name: f"C{k}" for k, name in enumerate(gains.columns)}  # as in `weights`
    lines = [ax.plot(x, gains[k].cumsum(), color=colours[k], linewidth=1.3)[0] for k in names]
    lines += ax.plot(x, gains[baseline], color=ink(), linewidth=0.9, linestyle="--")
    labels = [*map(text, names), f"{text(baseline)} (baseline)"]
    ax.legend(lines, labels, frameon=False, fontsize="small", **_BESIDE)
    ax.set_ylabel("cumulative gain in log score")
    ax.set_title(f"{count(horizon, 'step')} ahead; higher is better", fontsize="medium")
    return figure


def weights(table: pd.DataFrame, method: str, ax: Axes | None) -> Figure:
    """Draw the weights (origin, model) of a combination, piled up to 1."""
    figure, ax = one_panel(ax)
    layers = ax.stackplot(times(ax, table.index), table.to_numpy().T, alpha=0.85, linewidth=0)
    labels = [text(name) for name in table.columns]
    ax.legend(layers[::-1], labels[::-1], frameon=False, fontsize="small", **_BESIDE)
    ax.margins(0)
    ax.set_ylabel(f"weight in {method}")
    return figure


def across(gains: pd.DataFrame, baseline: str) -> Figure:
    """Draw each model's gain (series, model) in log score on the baseline, a dot for a series."""
    figure, axes = panels(height=1.1 + 0.5 * gains.shape[1])
    ax, scatter = axes[0, 0], (np.arange(len(gains)) * 0.618 % 1 - 0.5) * 0.55
    size, alpha = (22, 0.8) if len(gains) < 60 else (8, 0.45)
    for k, (_, own) in enumerate(gains.items()):
        ax.scatter(own, k + scatter, s=size, alpha=alpha, linewidth=0)
        ax.plot([own.median()] * 2, [k - 0.38, k + 0.38], color=ink(), linewidth=1.5)
    ax.axvline(0, color=ink(), linewidth=0.9, linestyle="--")
    ax.set_yticks(range(gains.shape[1]), [text(name) for name in gains])
    ax.set_ylim(gains.shape[1] - 0.5, -0.5)
    ax.set_xlabel(f"gain in log score on {text(baseline)}; a dot is a series, a bar the median")
    return figure
