"""The answers that are particular to a VECM."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._typing import Draws, Floats
from bayests.errors import InputError
from bayests.models.var.fit import VARFit
from bayests.models.var.shocks import series_named
from bayests.results.exhibits import Exhibit
from bayests.results.summaries import bands, every_combination, fan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type _Names = str | Sequence[str] | None

_LONGEST = 2000  # steps, beyond which a half-life counts as infinite


class VECMFit(VARFit):
    """A fitted `VECM`, with all the answers of a `VARFit`.

    Only the space of the relations is identified. To name them, ``normalise`` gives one series for
    each, by default the first: it has the weight 1 in its own relation, and 0 in the others. Such
    weights are ratios and have no mean, so the tables give the ``median`` and a central interval.

    Examples
    --------
    >>> money = bt.datasets.load("danish_money")[["lrm", "lry", "ibo", "ide"]]
    >>> fit = bt.VECM(rank=1, lags=1, constant="restricted", seasons=4).fit(money, seed=1)
    """

    def relations(self, prob: float = 0.9, *, normalise: _Names = None) -> pd.DataFrame:
        """Give the weight of each term in each long-run relation: Johansen's beta.

        Parameters
        ----------
        prob
            The probability of the central interval.
        normalise
            The series that has the weight 1 in each relation. By default they are the first ones.

        Returns
        -------
        pandas.DataFrame
            Posterior medians, with the ends of the central interval.

        Examples
        --------
        >>> fit.relations(normalise=["lrm"])
        """
        names, _, weights = self._factors(self._draws(), normalise)
        terms = [*self._data.names, *self.model._restricted]
        return _table(weights, {"relation": names, "term": terms}, prob)

    def adjustment(self, prob: float = 0.9, *, normalise: _Names = None) -> pd.DataFrame:
        """Give each series' response to each relation's last error: Johansen's alpha.

        Parameters
        ----------
        prob
            The probability of the central interval.
        normalise
            The series that has the weight 1 in each relation. By default they are the first ones.

        Returns
        -------
        pandas.DataFrame
            Posterior medians, with the ends of the central interval.

        Examples
        --------
        >>> fit.adjustment()
        """
        names, speeds, _ = self._factors(self._draws(), normalise)
        return _table(speeds.mT, {"relation": names, "equation": self._data.names}, prob)

    def error_correction(self, prob: float = 0.9, *, normalise: _Names = None) -> pd.DataFrame:
        """Give each relation's error at each time, about its mean unless a constant is in it.

        It is NaN where a series is missing.

        Parameters
        ----------
        prob
            The probability of the central interval.
        normalise
            The series that has the weight 1 in each relation. By default they are the first ones.

        Returns
        -------
        pandas.DataFrame
            Posterior medians, with the ends of the central interval.

        Examples
        --------
        >>> fit.error_correction().tail()
        """
        names, errors = self._errors(normalise)
        return _table(errors, {"relation": names, "time": self._data.times}, prob)

    def half_life(self, prob: float = 0.9, *, normalise: _Names = None) -> pd.DataFrame:
        """Give the steps after which the effect of a step's shocks on each error has halved.

        The effect is its sd, the root of Pesaran and Shin's persistence profile, so the short-run
        terms count. With one relation and no lags, this is log(1/2) / log|1 + beta' alpha|.

        Parameters
        ----------
        prob
            The probability of the central interval.
        normalise
            The series that has the weight 1 in each relation. By default they are the first ones.

        Returns
        -------
        pandas.DataFrame
            Posterior medians, with the ends of the central interval.

        Examples
        --------
        >>> fit.half_life()
        """
        draws = self._draws(self._spaced(250))
        (names, _, weights), (A, _, cov) = (
            self._factors(draws, normalise),
            self.model._matrices(draws),
        )
        size, p, n = A.shape[:3]
        wide, root = A.transpose(0, 2, 1, 3).reshape(size, n, p * n), np.linalg.cholesky(cov)
        loading = np.dstack([weights[..., :n], np.zeros((size, len(names), (p - 1) * n))])
        first = np.linalg.norm(loading[..., :n] @ root, axis=2)
        lives, last = np.full(first.shape, np.inf), np.zeros(first.shape)
        with np.errstate(all="ignore"):
            for step in range(_LONGEST):
                loading = loading[..., :n] @ wide + np.dstack(
                    [loading[..., n:], 0 * loading[..., :n]]
                )
                halvings = np.log2(first / np.linalg.norm(loading[..., :n] @ root, axis=2))
                now = np.isinf(lives) & (halvings >= 1)
                lives[now], last = (step + (1 - last) / (halvings - last))[now], halvings
                if not (np.isinf(lives) & (halvings > -30)).any():
                    break
        return _table(lives, {"relation": names}, prob).set_axis(pd.Index(names, name="relation"))

    def plot_error_correction(self, *, normalise: _Names = None) -> "Figure":
        """Draw each relation's error, with its bands.

        Parameters
        ----------
        normalise
            The series that has the weight 1 in each relation. By default they are the first ones.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> fit.plot_error_correction()
        """
        from bayests.plots import series

        names, errors = self._errors(normalise)
        fans = {name: fan(errors[:, k], self._data.times) for k, name in enumerate(names)}
        return series.fans(fans, "The error of each long-run relation")

    def _exhibits(self) -> Iterator[Exhibit]:
        if self.model.rank:
            yield Exhibit("The weights of each long-run relation", self.relations())
            yield Exhibit("The adjustment of each series to its error", self.adjustment())
            yield Exhibit("That error through time", self.plot_error_correction())
            yield Exhibit("Its half-life, in steps", self.half_life())
        if "long_run" not in self.model.priors and not np.isnan(self._data.y).any():
            data = self._data
            X = (
                pd.DataFrame(data.regressors.values, data.series.index, data.regressors.names)
                if data.regressors.names
                else None
            )
            yield Exhibit("The evidence for each rank", self.model.compare_ranks(data.series, X=X))

    def _factors(self, draws: Draws, normalise: _Names) -> tuple[list[str], Floats, Floats]:
        """Name the relations, and give the adjustment (draw, n, r) and the weights (draw, r, m)."""
        rank, known = self.model.rank, self._data.names
        if not rank:
            raise InputError("A VECM of rank 0 has no long-run relations.")
        names = list(known[:rank]) if normalise is None else series_named(normalise, known)
        if len(names) != rank:
            raise InputError(f"normalise needs {rank} of the series, one for each relation.")
        at, sd = [known.index(name) for name in names], np.nanstd(self._data.y, axis=0)
        scaled = draws["long_run"] / sd[:, None]
        Q, R = np.linalg.qr(scaled[..., at])
        if not R.diagonal(axis1=1, axis2=2).all():
            raise InputError(
                f"The relations leave out {listing(names)}. Choose others in normalise=."
            )
        weights = np.linalg.solve(R, Q.mT @ scaled)
        weights[..., at] = np.eye(rank)
        return names, draws["long_run"][..., at], weights

    def _errors(self, normalise: _Names) -> tuple[list[str], Floats]:
        names, _, weights = self._factors(self._draws(self._spaced(self._affordable)), normalise)
        data, model = self._data, self.model
        inside = model._exogenous(data, 1, len(data.y) + 1)[0][:, int(model.constant is True) :]
        errors = weights @ np.hstack([data.y, inside[:, : len(model._restricted)]]).T
        return names, errors - (model.constant is True) * np.nanmean(errors, axis=2, keepdims=True)


def _table(draws: Floats, axes: dict[str, Sequence[object]], prob: float) -> pd.DataFrame:
    return bands(draws.reshape(len(draws), -1), every_combination(axes), prob).drop(columns="mean")
