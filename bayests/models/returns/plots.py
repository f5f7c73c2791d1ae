"""The volatility through time, and its answer to news."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayests.plots.canvas import ink, one_panel, text, times
from bayests.plots.series import draw_fan


def path(
    returns: pd.Series, past: pd.DataFrame, ahead: pd.DataFrame | None, ax: Axes | None
) -> Figure:
    """Draw the bands of the volatility, and of any forecast, over the size of the returns."""
    figure, ax = one_panel(ax)
    x = times(ax, returns.index)
    ax.plot(x, returns.abs(), ".", color=ink(), alpha=0.3, markersize=2, label="|return|")
    draw_fan(ax, past)
    handles, labels = ax.get_legend_handles_labels()
    if ahead is not None:
        draw_fan(ax, pd.concat([past.iloc[-1:], ahead]), "C1")
        handles, labels = [*handles, ax.lines[-1]], [*labels, "forecast"]
    ax.set_ylim(bottom=0)
    ax.set_ylabel(f"volatility of {text(returns.name)}")
    ax.legend(handles, labels, frameon=False, fontsize="small", ncols=3)
    return figure


def news_impact(fan: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw the next volatility against the shock."""
    figure, ax = one_panel(ax)
    draw_fan(ax, fan)
    ax.axvline(0, color=ink(), linewidth=0.5, alpha=0.4)
    ax.set(xlabel="shock: the return less its mean", ylabel="next volatility")
    ax.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    return figure
