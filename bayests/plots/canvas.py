"""What all the figures share."""

import io
from typing import Any

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bayests.data.timeline import plain_times

WIDTH = 8.0


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.4, **kwargs: Any
) -> tuple[Figure, Any]:
    """Make a figure with a grid (rows, columns) of axes, each ``height`` inches tall."""
    size = (WIDTH, rows * height)
    figure, axes = plt.subplots(
        rows, columns, figsize=size, layout="constrained", squeeze=False, **kwargs
    )
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def one_panel(ax: Axes | None) -> tuple[Figure, Axes]:
    """Use the caller's axes, or make some."""
    if ax is None:
        figure, axes = panels()
        return figure, axes[0, 0]
    root = ax.get_figure(root=True)
    assert root is not None
    return root, ax


def text(value: object) -> str:
    """Keep a user's name from being read as mathematics: prices have dollar signs."""
    return str(value).replace("$", r"\$")


def ink() -> str:
    """Give the colour of data, which is that of the style's text."""
    return str(plt.rcParams["text.color"])


def times(ax: Axes, index: pd.Index) -> np.ndarray:
    """Give an index as x values, in local time, and label the axis to suit."""
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None)
    x = plain_times(index)
    if x.dtype.kind == "M":
        locator = mdates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    else:
        ax.ticklabel_format(axis="x", useOffset=False)
    return x


def small_png(figure: Figure, dots_per_inch: int) -> bytes:
    """Draw a figure with a palette of few colours, which makes it about a third of the size."""
    figure.set_dpi(dots_per_inch)
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    pixels = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    few = pixels.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    few.putpalette([255 if level > 252 else level for level in few.getpalette() or ()])
    few.save(buffer, "png")
    return buffer.getvalue()
