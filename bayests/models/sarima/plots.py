"""The figure of a series' autocorrelations."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayests.plots.canvas import ink, panels, text


def correlogram(table: pd.DataFrame, name: str) -> Figure:
    """Draw autocorrelations and partial autocorrelations, each with its 95% band."""
    figure, axes = panels(1, 2, height=2.8, sharey=True)
    titles = {"acf": "Autocorrelation", "pacf": "Partial autocorrelation"}
    for ax, (column, title) in zip(axes[0], titles.items(), strict=True):
        band = 1.96 * table[f"{column}_se"]
        ax.fill_between(table.index, -band, band, color=ink(), alpha=0.12, linewidth=0, step="mid")
        ax.bar(table.index, table[column], color="C0", width=0.5)
        ax.set_title(title, fontsize="medium")
        ax.set_xlabel("lag")
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes[0, 0].set_ylabel(text(name))
    return figure
