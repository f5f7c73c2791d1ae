"""The evidence of one model, and the comparison of several by their evidence."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayests._display import Displayed, count

_COLUMNS = ["log_evidence", "se", "prior_sensitivity"]


@dataclass(frozen=True, repr=False, eq=False)
class LogEvidence(Displayed):
    """The log marginal likelihood of a fit, from `Fit.log_evidence`.

    Attributes
    ----------
    value
        The log density of the data after their first rows, given those, in the units of the input.
    se
        Its Monte Carlo error.
    prior_sensitivity
        About how far it would fall if every prior were twice as wide, with no rows given.
    given
        How many first rows are taken as given.
    """

    value: float
    se: float
    prior_sensitivity: float
    given: int
    _about: str
    _diffuse: bool

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        return [
            f"Log evidence of {self._about}: {self.value:.2f} ± {self.se:.2f}",
            *_what_is_given(self.given, self._diffuse),
            f"Priors twice as wide would lower it by about {self.prior_sensitivity:.1f}.",
        ], pd.DataFrame()


class Evidence(Displayed):
    """Bayes factors and posterior probabilities of several models, from `evidence`.

    Attributes
    ----------
    table
        For each model, the likeliest first: its ``log_evidence`` with the Monte Carlo error ``se``,
        its ``log_bayes_factor`` against the likeliest, its ``probability`` if all are equally
        likely beforehand, and its ``prior_sensitivity``, as in `LogEvidence`.
    given
        How many first rows all the models take as given.
    """

    def __init__(self, each: Mapping[str, LogEvidence]) -> None:
        rows = [(one.value, one.se, one.prior_sensitivity) for one in each.values()]
        table = pd.DataFrame(rows, pd.Index(list(each), name="model"), _COLUMNS)
        table.insert(2, "log_bayes_factor", table.log_evidence - table.log_evidence.max())
        table.insert(3, "probability", special.softmax(table.log_evidence))
        self.table = table.sort_values("log_evidence", ascending=False)
        self.given = max(one.given for one in each.values())
        self._diffuse = any(one._diffuse for one in each.values())

    def _describe(self) -> tuple[list[str], pd.DataFrame]:
        best, lines = self.table.iloc[0], _what_is_given(self.given, self._diffuse)
        if len(self.table) > 1:
            second = self.table.iloc[1]
            lead, error = -second.log_bayes_factor, np.hypot(best.se, second.se)
            verdict = (
                f"{best.name} leads {second.name} by {lead:.2f} ± {error:.2f} in log evidence."
            )
            if lead < 2 * error:
                verdict += " That is within the Monte Carlo error."
            elif lead < best.prior_sensitivity:
                verdict += f" Priors twice as wide for {best.name} could reverse that."
            lines.insert(0, verdict)
        shown = self.table.assign(log_evidence=self.table.log_evidence.map("{:.2f}".format))
        return [f"The evidence of {count(len(self.table), 'model')}", *lines], shown


def _what_is_given(given: int, diffuse: bool) -> list[str]:
    if not given:
        return []
    reason = ", since a diffuse start has no evidence of its own" if diffuse else ""
    rows = "row" if given == 1 else count(given, "row")
    return [f"It is conditional on the first {rows}{reason}."]
