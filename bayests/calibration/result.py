"""The ranks of a calibration, and their verdict."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayests._display import Displayed, count, listing
from bayests.calibration.uniformity import Uniformity
from bayests.core.model import Model
from bayests.errors import check_choice
from bayests.evaluation.comparison import holm

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.01
_MOST_PANELS = 12


@dataclass(frozen=True, repr=False, eq=False)
class Calibration(Displayed):
    """Where the true values fell among their posterior draws. It comes from `calibrate`.

    Attributes
    ----------
    ranks
        A row for each replication, and a column for each quantity: how many draws lay below the
        truth. If the model is right, every count is equally likely.
    model
        The model, with the priors that were used.
    settings
        The sampler, its settings and the seed.
    set_aside
        How many simulated series were explosive or could not be fitted, and were drawn again.

    Examples
    --------
    >>> result = bt.calibrate(bt.RandomWalk(), replications=20, seed=1)
    """

    ranks: pd.DataFrame
    model: Model
    settings: Mapping[str, Any]
    set_aside: int
    _problems: tuple[str, ...] = ()  # for each replication

    @cached_property
    def table(self) -> pd.DataFrame:
        """For each quantity: the truth's mean place, what 90% intervals held, and p-values.

        ``mean_rank`` should be near 0.5. ``p`` tests the ranks for uniformity, and ``p_adjusted``
        allows for the number of quantities by Holm's method.
        """
        size = self._draws + 1
        held = np.minimum(self.ranks + 1, 0.95 * size) - np.maximum(self.ranks, 0.05 * size)
        p = self.ranks.apply(self._test.p_value)
        columns = {
            "mean_rank": (self.ranks.mean() + 0.5) / size,
            "coverage_90": held.clip(0).mean(),
        }
        return pd.DataFrame(columns | {"p": p, "p_adjusted": holm(p.to_numpy())})

    @property
    def ok(self) -> bool:
        """Whether every adjusted p-value is at least 0.01. A right model fails once in 100 runs."""
        return bool(self.table.p_adjusted.min() >= LEVEL)

    @property
    def verdict(self) -> str:
        """The result in words."""
        table = self.table.sort_values("p")
        if self.ok:
            return f"No fault found: the least adjusted p-value is {table.p_adjusted.min():.2g}."
        worst, failed = table.iloc[0], table.index[table.p_adjusted < LEVEL]
        bias, width = (worst.mean_rank - 0.5) / 0.29, (worst.coverage_90 - 0.9) / 0.3
        shape = (
            ["high", "low"][int(bias > 0)]
            if abs(bias) > abs(width)
            else ["narrow", "wide"][int(width > 0)]
        )
        trouble, fits = (Counter(filter(None, self._problems)).most_common(1) or [("", 0)])[0]
        cause = (
            f"In {fits:,} of the fits {trouble}, of which a fit warns. Sample for longer, narrow "
            "the priors, or try another sampler."
            if fits > 0.05 * len(self.ranks)
            else "If more tune and thin do not mend that, the sampler or the forecast does not "
            "match the model."
        )
        return (
            f"Not calibrated: {listing(failed)}. The draws of {worst.name} are too {shape} "
            f"(adjusted p = {worst.p_adjusted:.2g}). {cause}"
        )

    def plot(self, quantities: Sequence[str] | None = None) -> "Figure":
        """Draw the ECDF of the ranks, less the uniform one, in the band that the test allows.

        By default the twelve quantities with the least p-values are drawn.

        Parameters
        ----------
        quantities
            Their names, as in `table`.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> result.plot(["sigma"])
        """
        from bayests.plots import checks

        known, test = list(self.ranks), self._test
        if quantities is None:
            chosen = [name for name in known if name in self.table.p.nsmallest(_MOST_PANELS).index]
        else:
            given = [quantities] if isinstance(quantities, str) else quantities
            chosen = [check_choice("quantity", name, known) for name in given]
        counts = {name: test.ecdf(self.ranks[name].to_numpy()) for name in chosen}
        band = [edge / test.n - test.levels for edge in test.band(LEVEL / len(known))]
        return checks.ranks(
            pd.DataFrame(counts, test.levels).div(test.n).sub(test.levels, axis=0), *band
        )

    @property
    def _draws(self) -> int:
        return self.settings["chains"] * self.settings["draws"]

    @cached_property
    def _test(self) -> Uniformity:
        return Uniformity(len(self.ranks), self._draws)

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        aside = f" {self.set_aside:,} more could not be fitted." * bool(self.set_aside)
        return [
            f"Calibration of {type(self.model).__name__} under {self.settings['sampler']}",
            f"{len(self.ranks):,} simulated series, with {count(self._draws, 'draw')} for each; "
            f"seed {self.settings['seed']}.{aside}",
            self.verdict,
        ], self.table
