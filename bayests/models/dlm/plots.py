"""A series taken apart into its components."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayests.plots.canvas import ink, one_panel, panels, text, times
from bayests.plots.series import draw_fan


def signal(y: pd.Series, fan: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the series over its signal."""
    figure, ax = one_panel(ax)
    _draw_signal(ax, y, fan)
    ax.legend(frameon=False, fontsize="small", ncols=5, loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def _draw_signal(ax: Axes, y: pd.Series, fan: pd.DataFrame) -> None:
    draw_fan(ax, fan)
    size = 2.5 if len(y) < 500 else 1
    ax.plot(times(ax, y.index), y, ".", color=ink(), markersize=size, label="observed")
    ax.set_ylabel(text(y.name))


def components(y: pd.Series, signal: pd.DataFrame, fans: dict[str, pd.DataFrame]) -> Figure:
    """Draw the series over its signal, then each component, then what the signal leaves."""
    figure, axes = panels(len(fans) + 2, height=1.65, sharex=True)
    top, *middle, bottom = axes[:, 0]
    _draw_signal(top, y, signal)
    for ax, (name, fan) in zip(middle, fans.items(), strict=True):
        draw_fan(ax, fan)
        ax.set_ylabel(text(name))
    bottom.vlines(times(bottom, y.index), 0, y - signal[0.5], color=ink(), linewidth=0.6)
    bottom.set_ylabel("remainder")
    figure.align_ylabels()
    handles = top.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", frameon=False, fontsize="small", ncols=5)
    return figure
