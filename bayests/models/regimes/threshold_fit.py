"""The answers that are particular to a threshold autoregression."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from bayests._limits import REPLICATIONS, check_size
from bayests.errors import warn
from bayests.models.regimes.autoregression import end_to_end, places
from bayests.models.regimes.kernels import threshold
from bayests.results.exhibits import Exhibit
from bayests.results.fit import Fit
from bayests.results.summaries import log_mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class SETARFit(Fit):
    """A fitted `SETAR`.

    Examples
    --------
    >>> fit = bt.SETAR(order=2, transform="log").fit(bt.datasets.load("lynx"), seed=1)
    """

    def probabilities(self) -> pd.DataFrame:
        """Give the probability of each regime at each time.

        Returns
        -------
        pandas.DataFrame
            A row for each time, and a column for each regime.

        Examples
        --------
        >>> fit.probabilities().tail()
        """
        regimes = self.states(draws=self._affordable)["regime"]
        shares = [(regimes == k).mean(["chain", "draw"]) for k in range(self.model.regimes)]
        labels = pd.RangeIndex(len(shares), name="regime")
        return pd.DataFrame(np.transpose(shares), regimes.indexes["time"], labels)

    def delays(self) -> pd.Series:
        """Give the posterior probability of each delay.

        Returns
        -------
        pandas.Series
            The probabilities, by delay.

        Examples
        --------
        >>> fit.delays()
        """
        drawn, delays = self._draws()["delay"], pd.Index(self.model._delays, name="delay")
        return pd.Series([np.mean(drawn == d) for d in delays], delays, name="probability")

    def compare_linear(self, *, draws: int = 50_000, seed: int | None = None) -> pd.DataFrame:
        """Weigh the evidence against a linear AR of the same order, on the same rows.

        The linear model takes the priors of regime 0. Like any Bayes factor, this one falls as the
        priors widen.

        Parameters
        ----------
        draws
            The size of the importance sample for each model.
        seed
            Its seed.

        Returns
        -------
        pandas.DataFrame
            For each model, the ``log_marginal_likelihood`` in the units of the input, its Monte
            Carlo error ``mcse``, and its ``probability`` if both are equally likely beforehand.

        Examples
        --------
        >>> fit.compare_linear()
        """
        model, data, rng = self.model, self._data, self._rng(seed, "evidence")
        parameters, rows = model._parameters(data), model._sorted(data)
        values = end_to_end(
            parameters.draw(check_size("draws", draws, REPLICATIONS, 2), rng), parameters.own
        )
        priors, own = parameters.layout().space.priors, [*rows.places[0], values.shape[1] - 1]
        single = rows._replace(places=places(1, model.order, [True] * 3))
        samples = {
            "linear": threshold.log_weights(values[:, own].copy(), priors[own], single, rng),
            "threshold": threshold.log_weights(values, priors, rows, rng),
        }
        table = pd.DataFrame(
            map(log_mean, samples.values()),
            pd.Index(samples, name="model"),
            ["log_marginal_likelihood", "mcse"],
        )
        modelled = data.values[model._conditioned(data) + data.lost :]
        table["log_marginal_likelihood"] += data.transform.log_jacobian(modelled).sum()
        if table.mcse.max() > 0.3 and np.ptp(table.log_marginal_likelihood) < 10:
            warn("A few draws carry these marginal likelihoods, so they are rough. Raise draws.")
        return table.assign(probability=special.softmax(table.log_marginal_likelihood))

    def plot_probabilities(self) -> "Figure":
        """Draw the series, and under it the probability of each regime.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_probabilities()
        """
        from bayests.models.regimes import plots

        y = pd.Series(self._data.y, self._data.times, name=self._data.name)
        return plots.probabilities(y, self.probabilities(), None)

    def plot_thresholds(self) -> "Figure":
        """Draw each value against what set its regime, at the likeliest delay.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_thresholds()
        """
        from bayests.models.regimes import plots

        delay, data, draws = self.delays().idxmax(), self._data, self._draws()
        z = self.model._setter(data)[: len(data.y) - delay]
        setter = pd.Series(z, name=f"{self.model.variable or data.name}, lag {delay}")
        cuts = end_to_end(draws, ["threshold"])[draws["delay"] == delay]
        return plots.thresholds(setter, pd.Series(data.y[delay:], name=data.name), cuts)

    def _exhibits(self) -> Iterator[Exhibit]:
        yield Exhibit("The thresholds, at the likeliest delay", self.plot_thresholds())
        yield Exhibit("The probability of each delay", self.delays().to_frame())
        yield Exhibit("The evidence against a linear AR", self.compare_linear())
