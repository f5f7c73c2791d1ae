"""A series taken apart into its components."""

import pandas as pd
from matplotlib.figure import Figure

from bayests.plots.canvas import ink, panels, text, times
from bayests.plots.series import draw_fan


def components(y: pd.Series, signal: pd.DataFrame, fans: dict[str, pd.DataFrame]) -> Figure:
    """Draw the series over its signal, then each component, then what the signal leaves."""
    figure, axes = panels(len(fans) + 2, height=1.65, sharex=True)
    top, *middle, bottom = axes[:, 0]
    x = times(top, y.index)
    draw_fan(top, signal)
    top.plot(x, y, ".", color=ink(), markersize=2.5 if len(y) < 500 else 1, label="observed")
    top.set_ylabel(text(y.name))
    for ax, (name, fan) in zip(middle, fans.items(), strict=True):
        draw_fan(ax, fan)
        ax.set_ylabel(text(name))
    bottom.vlines(x, 0, y - signal[0.5], color=ink(), linewidth=0.6)
    bottom.set_ylabel("remainder")
    figure.align_ylabels()
    handles = top.get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper right", frameon=False, fontsize="small", ncols=5)
    return figure
