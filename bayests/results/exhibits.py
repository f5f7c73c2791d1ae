"""What a fit offers to a report: its own figures and tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Exhibit(NamedTuple):
    """A figure or a table, with its caption."""

    caption: str
    content: "Figure | pd.DataFrame"


class Section(NamedTuple):
    """A fit's answer to the options of an analysis, such as the shocks of a VAR."""

    title: str
    notes: Sequence[str]
    figures: Mapping[str, Callable[[], "Figure"]]  # by caption, each drawn when it is shown
    tables: Mapping[str, pd.DataFrame]  # by the name of the CSV file that holds it
