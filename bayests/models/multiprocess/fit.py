"""The answers of a multi-process model: which regime held at each time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests.models.dlm.components.fit import ComponentFit
from bayests.models.sequential.fit import SequentialFit
from bayests.results.exhibits import Exhibit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REGIMES = ("normal", "transient", "level change", "slope change")


class MultiProcessFit(SequentialFit, ComponentFit):
    """A fitted `MultiProcessDLM`. Its states match the moments of the mixture.

    Examples
    --------
    >>> fit = bt.MultiProcessDLM().fit(bt.datasets.load("nile"))
    """

    def probabilities(self, revised: bool = False) -> pd.DataFrame:
        """Give the probability of each regime at each time.

        A jump cannot be told from an outlier until the next value arrives. ``revised`` gives the
        probabilities after it has, and NaN for the last time.

        Parameters
        ----------
        revised
            Whether to use the next value too.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each regime.

        Examples
        --------
        >>> fit.probabilities(revised=True)
        """
        history = self._history
        chances = np.array(history.revised if revised else history.chances)
        chances[: history.setup.n_diffuse] = np.nan
        return pd.DataFrame(chances, self._times, REGIMES)

    def plot_probabilities(self) -> "Figure":
        """Draw the series over its level, and the regimes' probabilities, first and revised.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_probabilities()
        """
        from bayests.models.multiprocess import plots

        tables = {"first seen": self.probabilities(), "revised": self.probabilities(revised=True)}
        history = self._history
        signal = np.einsum("ti,ti->t", history.states.marks[:, 0], history.posterior[0][..., 0])
        return plots.regimes(self._as_signal, pd.Series(signal, self._times), tables)

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("Outliers and changes", self.plot_probabilities())
        yield from super()._exhibits()
