"""Quantities by period."""

import math

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from bayests.plots.canvas import panels, text, times

LEVELS = (0.05, 0.95)


def panels_of(tables: dict[str, pd.DataFrame], title: str, unit: str, in_logs: bool) -> Figure:
    """Draw each table's band against the period, or its median against the time and the period."""
    columns = 1 if len(tables) <= 3 else 2
    figure, axes = panels(
        math.ceil(len(tables) / columns), columns, 3.2 if len(tables) == 1 else 2.2
    )
    for ax, (name, table) in zip(axes.flat, tables.items(), strict=False):
        line = table.get("estimate", table["median"])
        if "time" in table.index.names:
            grid = line.unstack("time").sort_index()
            norm = LogNorm() if in_logs else None
            figure.colorbar(ax.pcolormesh(times(ax, grid.columns), grid.index, grid, norm=norm))
            ax.set_yscale("log", base=2)
            ax.set(ylabel=f"period, in {unit}", title=text(name))
            axis = ax.yaxis
        else:
            period = table.index.get_level_values("period").to_numpy()
            order = np.argsort(period)
            band = (table[end].to_numpy()[order] for end in ("lower", "upper"))
            ax.fill_between(period[order], *band, alpha=0.25, linewidth=0)
            ax.plot(period[order], line.to_numpy()[order], linewidth=1.2)
            ax.set_xscale("log", base=2)
            ax.set(
                xlabel=f"period, in {unit}",
                ylabel=text(name),
                yscale="log" if in_logs else "linear",
            )
            axis = ax.xaxis
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    for ax in axes.flat[len(tables) :]:
        ax.remove()
    banded = "time" not in next(iter(tables.values())).index.names
    figure.suptitle(title + ", with a 90% band" * banded, fontsize="medium")
    return figure
