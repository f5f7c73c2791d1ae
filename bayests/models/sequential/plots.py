"""The figure of a posterior over a grid of parameter values."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayests.plots.canvas import panels, text, times


def grid(margins: dict[str, pd.DataFrame]) -> Figure:
    """Draw each parameter's probabilities (time, value), and beside them the last."""
    figure, axes = panels(len(margins), 2, height=2.6, width_ratios=[4, 1], sharey="row")
    for (left, right), (name, table) in zip(axes, margins.items(), strict=True):
        x, values = times(left, table.index), table.columns.to_numpy(float)
        shade = table.div(table.max(axis=1), axis=0).T
        left.pcolormesh(x, values, shade, cmap="Blues", vmin=0, vmax=1.4, shading="nearest")
        left.plot(x, table @ values, color="C3", linewidth=1.2, label="mean")
        left.set_ylabel(text(name))
        height = 0.85 * np.diff(values).min() if len(values) > 1 else 0.01
        right.barh(values, table.iloc[-1], height, color="C0")
    axes[0, 0].set_title("Posterior given the values so far, and its mean", fontsize="medium")
    axes[0, 1].set_title("At the end", fontsize="medium")
    return figure
