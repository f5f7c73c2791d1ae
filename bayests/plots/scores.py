"""Figures of a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayests._display import count, label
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


def periods(gains: pd.DataFrame, baseline: str, horizon: int, ax: Axes | None) -> Figure:
    """Draw each model's total gain (period, model) in log score on the baseline, as bars."""
    figure, ax = one_panel(ax)
    x, names = np.arange(len(gains)), gains.drop(columns=baseline).sum().sort_values().index[::-1]
    colours = {name: f"C{k}" for k, name in enumerate(gains.columns)}  # as in `cumulative`
    width = 0.8 / max(len(names), 1)
    bars = [
        ax.bar(x - 0.4 + (k + 0.5) * width, gains[name], width, color=colours[name])
        for k, name in enumerate(names)
    ]
    ax.axhline(0, color=ink(), linewidth=0.9)
    labels = [f"{time:.6g}" if isinstance(time, float) else label(time) for time in gains.index]
    step = 1 + len(labels) * (max(map(len, labels)) + 2) // 75  # so that they do not touch
    ax.set_xticks(x[::step], labels[::step])
    ax.legend(bars, list(map(text, names)), frameon=False, fontsize="small", **_BESIDE)
    ax.set_ylabel(f"gain in log score on {text(baseline)}")
    ax.set_title(f"Where the gain was made, {count(horizon, 'step')} ahead", fontsize="medium")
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


def calibration(names: Sequence[str], columns: Mapping[str, np.ndarray]) -> Figure:
    """Draw the ECDF of each model's PIT less the uniform's, and for successes their reliability."""
    figure, axes = panels(1, 1 + ("chance" in columns))
    ax, grid, n = axes[0, 0], np.linspace(0, 1, 101), columns["pit"].shape[1]
    gaps = [np.sort(pit).searchsorted(grid, side="right") / n - grid for pit in columns["pit"]]
    lines = [ax.plot(grid, gap, linewidth=1.2)[0] for gap in gaps]
    band = 1.96 * np.sqrt(grid * (1 - grid) / n)
    chance = ax.fill_between(grid, -band, band, color=ink(), alpha=0.1, linewidth=0)
    ax.set(xlabel="PIT", ylabel="share below, less that expected")
    for ax in axes[0, 1:]:
        for k, p in enumerate(columns["chance"]):
            groups = np.array_split(p.argsort(kind="stable"), min(max(n // 40, 3), 10))
            sums = [columns["trials"][k], p * columns["trials"][k], columns["actual"][k]]
            trials, expected, seen = np.array([[x[g].sum() for g in groups] for x in sums])
            x, y = (total[trials > 0] / trials[trials > 0] for total in (expected, seen))
            error = 1.96 * np.sqrt(x * (1 - x) / trials[trials > 0])
            ax.errorbar(x, y, error, fmt="o-", markersize=4, linewidth=1, elinewidth=0.5)
        middle = float(columns["chance"].mean())
        ax.axline((middle, middle), slope=1, color=ink(), linewidth=0.8, linestyle="--")
        ax.set(xlabel="forecast probability", ylabel="share of successes")
    labels = [*map(text, names), "95% by chance, pointwise"]
    style = {"frameon": False, "fontsize": "small", "ncols": min(len(labels), 4)}
    figure.legend([*lines, chance], labels, loc="outside upper center", **style)
    return figure


def routes(scores: pd.DataFrame) -> Figure:
    """Draw two routes' forecasts of totals, less what happened, in a panel for each horizon."""
    figure, axes = panels(scores.horizon.nunique(), height=2.4, sharex=True)
    for ax, (h, own) in zip(axes[:, 0], scores.groupby("horizon"), strict=True):
        for i, (route, rows) in enumerate(own.groupby("route", sort=False)):
            x, gaps = (
                times(ax, pd.Index(rows.time)),
                rows.drop(columns=["route", "time"]).sub(rows.actual, axis=0),
            )
            ax.fill_between(x, gaps.lower_90, gaps.upper_90, color=f"C{i}", alpha=0.15, linewidth=0)
            ax.plot(x, gaps["median"], ".-", color=f"C{i}", linewidth=1, label=route)
        ax.axhline(0, color=ink(), linewidth=0.6)
        ax.set_ylabel("forecast less actual")
        ax.set_title(f"{count(h, 'period')} ahead, with 90% intervals", fontsize="medium")
    axes[0, 0].legend(frameon=False, fontsize="small", ncols=2)
    return figure
