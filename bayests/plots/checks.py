"""Figures that check a fit: its chains and its residuals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayests._typing import Floats
from bayests.plots.canvas import ink, panels, text, times


def traces(names: Sequence[str], rows: Floats) -> Figure:
    """Draw the density and the trace of each chain, for draws (quantity, chain, draw)."""
    from arviz_stats.base import array_stats as az

    figure, axes = panels(len(names), 2, height=1.5, width_ratios=[1, 2])
    for (left, right), name, chains in zip(axes, names, rows, strict=True):
        for i, draws in enumerate(chains):
            if np.unique(draws).size > 10:
                grid, density, _ = az.kde((draws - draws.mean()) / draws.std())
                x = draws.mean() + draws.std() * grid
                left.plot(x, density / draws.std(), color=f"C{i}", linewidth=1)
            right.plot(draws, color=f"C{i}", linewidth=0.4, alpha=0.7)
        left.set(yticks=[], ylim=0)
        left.set_title(text(name), loc="left", fontsize="medium")
        left.spines["left"].set_visible(False)
        left.xaxis.set_major_locator(MaxNLocator(3))
        right.margins(x=0)
        for ax, axis in ((left, "x"), (right, "y")):
            ax.ticklabel_format(axis=axis, useOffset=False)
            ax.tick_params(labelsize="small")
    axes[-1, 1].set_xlabel("draw")
    return figure


def residuals(table: pd.DataFrame, correlations: pd.DataFrame) -> Figure:
    """Draw residuals through time, their PIT, and their autocorrelations."""
    figure, axes = panels(2, 2, height=2.3)
    _draw_residuals(list(axes.flat), table, correlations)
    titles = [
        "One-step residuals",
        "PIT, with the 95% band of a uniform",
        "Autocorrelation",
        "Autocorrelation of squares",
    ]
    for ax, title in zip(axes.flat, titles, strict=True):
        ax.set_title(title, fontsize="medium")
    for ax in axes[1]:
        ax.set_xlabel("lag")
    return figure


def multivariate_residuals(table: pd.DataFrame, correlations: pd.DataFrame) -> Figure:
    """Draw the same for tables that are indexed first by series, a row for each."""
    names = table.index.unique("series")
    figure, axes = panels(len(names), 4, height=1.6, width_ratios=[2.4, 1, 1, 1])
    for row, name in zip(axes, names, strict=True):
        _draw_residuals(list(row), table.loc[name], correlations.loc[name])
        row[0].set_ylabel(text(name))
        for ax in row:
            ax.tick_params(labelsize="small")
    titles = ["One-step residuals", "PIT", "Autocorrelation", "Of squares"]
    for ax, title in zip(axes[0], titles, strict=True):
        ax.set_title(title, fontsize="medium")
    return figure


def _draw_residuals(axes: Sequence[Axes], table: pd.DataFrame, correlations: pd.DataFrame) -> None:
    path, pit, *lower = axes
    n = table.residual.count()
    path.plot(times(path, table.index), table.residual, color="C0", linewidth=0.5)

    bins = 20 if n >= 400 else 10
    pit.hist(table.pit.dropna(), bins=bins, range=(0, 1), density=True, color="C0", rwidth=0.92)
    error = 1.96 * np.sqrt((bins - 1) / n)
    pit.axhspan(max(1 - error, 0), 1 + error, color=ink(), alpha=0.12, linewidth=0)

    for ax, column in zip(lower, ("residual", "squared"), strict=True):
        ax.bar(correlations.index, correlations[column], color="C0", width=0.5)
        ax.axhspan(-1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color=ink(), alpha=0.12, linewidth=0)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def ranks(gaps: pd.DataFrame, lower: Floats, upper: Floats) -> Figure:
    """Draw each ECDF of ranks less the uniform one (level, quantity), in the band of chance."""
    columns = min(gaps.shape[1], 3)
    figure, axes = panels(-(-gaps.shape[1] // columns), columns, height=1.8, sharey=True)
    for ax, (name, gap) in zip(axes.flat, gaps.items(), strict=False):
        ax.fill_between(gaps.index, lower, upper, color=ink(), alpha=0.12, linewidth=0)
        ax.plot(gap, color="C0" if gap.between(lower - 1e-9, upper + 1e-9).all() else "C3")
        ax.set(xlim=(0, 1), xticks=[0, 0.5, 1])
        ax.set_title(text(name), fontsize="medium")
    for ax in axes.flat[gaps.shape[1] :]:
        ax.remove()
    figure.set_figheight(max(figure.get_figheight(), 2.6))
    figure.supxlabel("the truth's rank among the draws", fontsize="medium")
    figure.supylabel("ECDF less uniform", fontsize="medium")
    return figure
