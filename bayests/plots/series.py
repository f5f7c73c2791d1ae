"""Series through time, with bands of uncertainty."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayests.data.observations import name_of
from bayests.plots.canvas import ink, one_panel, panels, text, times

FAN_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def draw_fan(ax: Axes, fan: pd.DataFrame, colour: str = "C0") -> None:
    """Draw a table (time, FAN_LEVELS) as nested bands about a median."""
    x = times(ax, fan.index)
    values = np.where(np.abs(fan) < 1e300, fan, np.nan)
    for i, alpha in enumerate((0.14, 0.2, 0.28)):
        name = f"{FAN_LEVELS[-1 - i] - FAN_LEVELS[i]:.0%}"
        lower, upper = values[:, i], values[:, -1 - i]
        ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=name)
    ax.plot(x, values[:, 3], color=colour, linewidth=1.4 if len(x) < 300 else 0.7, label="median")


def fan_chart(
    history: pd.Series, fan: pd.DataFrame, actual: pd.Series | None, ax: Axes | None
) -> Figure:
    """Draw a forecast opening out from the last observation."""
    figure, ax = one_panel(ax)
    ax.plot(times(ax, history.index), history, color=ink(), linewidth=1, label="observed")
    last = pd.DataFrame(history.iloc[-1], history.index[-1:], fan.columns)
    draw_fan(ax, pd.concat([last, fan]))
    if actual is not None:
        ax.plot(times(ax, actual.index), actual, ".", color="C3", markersize=4, label="actual")
    ax.set_ylabel(text(name_of(history)))
    ax.legend(frameon=False, fontsize="small", ncols=2)
    return figure


def replicates(observed: pd.Series, fan: pd.DataFrame, title: str, ax: Axes | None) -> Figure:
    """Draw the data over the bands of their replicates."""
    figure, ax = one_panel(ax)
    draw_fan(ax, fan)
    ax.plot(times(ax, observed.index), observed, color=ink(), linewidth=0.8, label="observed")
    top = np.nanmax(fan.to_numpy()[:, -1])
    if observed.min() > 0 and fan.min(axis=None) >= 0 and top > 20 * observed.max():
        ax.set_yscale("log")
        ax.set_ylim(observed.min() / 1e4, observed.max() * 1e4)
    ax.set(title=title, ylabel=text(name_of(observed)))
    ax.legend(frameon=False, fontsize="small", ncols=5)
    return figure


def states(tables: dict[str, pd.DataFrame]) -> Figure:
    """Draw each hidden state in a panel of its own."""
    figure, axes = panels(len(tables), height=3.0 if len(tables) == 1 else 1.9, sharex=True)
    for ax, (name, fan) in zip(axes[:, 0], tables.items(), strict=True):
        draw_fan(ax, fan)
        ax.set_ylabel(text(name))
        ax.ticklabel_format(axis="y", useOffset=False)
    figure.legend(
        *axes[0, 0].get_legend_handles_labels(),
        loc="outside upper right",
        frameon=False,
        fontsize="small",
        ncols=4,
    )
    return figure


def each(names: Sequence[str], draw: Callable[[str, Axes], object]) -> Figure:
    """Give each series a panel of its own, and all of them one legend."""
    columns = 1 if len(names) <= 3 else 2
    figure, axes = panels(math.ceil(len(names) / columns), columns, height=2.0)
    keys: dict[str, Any] = {}
    for name, ax in zip(names, axes.flat, strict=False):
        draw(name, ax)
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
        ax.get_legend().remove()
    for ax in axes.flat[len(names) :]:
        ax.remove()
    figure.legend(
        keys.values(),
        keys,
        loc="outside lower center",
        frameon=False,
        fontsize="small",
        ncols=len(keys),
    )
    return figure


def fans(tables: dict[str, pd.DataFrame], title: str) -> Figure:
    """Draw the bands of several paths of one kind, side by side."""

    def draw(name: str, ax: Axes) -> None:
        draw_fan(ax, tables[name])
        ax.set_ylabel(text(name))
        ax.legend()

    figure = each(list(tables), draw)
    figure.set_figheight(max(figure.get_figheight(), 3.2))
    figure.suptitle(title, fontsize="medium")
    return figure
