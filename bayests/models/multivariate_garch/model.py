"""Several series of returns, each a GARCH(1, 1), with a constant or a dynamic correlation.

    y_t = intercept + sigma_t z_t,    sigma_t^2 = omega + alpha e^2 + beta sigma^2

    Q_t = (1 - dcc_alpha - dcc_beta) R + dcc_alpha z z' + dcc_beta Q_{t-1},    Q_1 = R

On the right are the values of the step before. The correlation of z_t is Q_t scaled to a unit
diagonal, and R has the parameter ``correlation``. Everything is sampled jointly.
"""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayests._typing import Bools, Draws, Floats, Ints, Rng
from bayests.core.parameters import NON_NEGATIVE, POSITIVE, REAL, Default, Parameters, Range
from bayests.core.region import Inequality
from bayests.core.traits import Traits
from bayests.data.columns import check_distinct
from bayests.data.observations import Observations
from bayests.data.quotes import aligned_columns
from bayests.data.ticks import ticks_by_series
from bayests.errors import DataError, check_choice
from bayests.models.garch.kernels.recursion import cells_of
from bayests.models.garch.model import EXPECTED_NEWS, GARCH
from bayests.models.multivariate_garch.fit import MultivariateGARCHFit, pairs_of, states_of
from bayests.models.multivariate_garch.kernels.forecast import Day, draw_shocks, filter_to
from bayests.models.multivariate_garch.kernels.likelihood import (
    DCCData,
    Margins,
    gradient,
    log_likelihood,
)
from bayests.models.returns.quoted import QuotedModel
from bayests.priors import LKJ, Each, Gamma, HalfNormal, Uniform
from bayests.results.laws import StudentLaw
from bayests.results.prediction import Law, NormalLaw, Prediction
from bayests.samplers.target import Likelihood

_EACH = ("omega", "alpha", "beta", "intercept")


@dataclass(frozen=True, repr=False)
class MultivariateGARCH(QuotedModel[MultivariateGARCHFit]):
    """A model of the returns in the columns of a DataFrame. Its fit is a `MultivariateGARCHFit`.

    It takes returns in any units, or prices with ``transform="log-return"``. Each series has the
    default priors of `GARCH`; a list gives each a prior of its own.

    Parameters
    ----------
    correlation
        ``"dynamic"``, Engle's DCC, or ``"constant"``, Bollerslev's CCC.
    errors
        ``"normal"``, or ``"student"`` with one ``nu`` for all the series.
    mean
        ``"constant"`` or ``"zero"``.
    tick, stale
        As for `GARCH`. The tick is one for all the series, or a dict by name.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> prices = bt.datasets.load("eustockmarkets")[["dax", "ftse"]].iloc[-600:]
    >>> fit = bt.MultivariateGARCH(transform="log-return").fit(prices, seed=1)
    """

    correlation: str = "dynamic"
    errors: str = "normal"
    _: KW_ONLY
    mean: str = "constant"

    samplers = ("metropolis", "nuts")

    def __post_init__(self) -> None:
        check_choice("correlation", self.correlation, ["dynamic", "constant"])
        check_choice("errors", self.errors, ["normal", "student"])
        check_choice("mean", self.mean, ["constant", "zero"])
        super().__post_init__()

    def _margins(self, data: Observations) -> list[GARCH]:
        """Give the model that each series follows, taken alone."""
        return [
            GARCH(errors=self.errors, mean=self.mean, tick=tick, stale=self.stale)
            for tick in ticks_by_series(self.tick, data.names)
        ]

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return replace(super().traits, multivariate=True, most_series=100, volatility=True)

    def _ranges(self) -> dict[str, Range]:
        ranges = {"omega": POSITIVE, "alpha": NON_NEGATIVE, "beta": NON_NEGATIVE}
        ranges |= {"intercept": REAL} if self.mean == "constant" else {}
        ranges["correlation"] = Range(-1.0, 1.0, joint=LKJ)
        if self.correlation == "dynamic":
            ranges |= {"dcc_alpha": NON_NEGATIVE, "dcc_beta": NON_NEGATIVE}
        return ranges | ({"nu": Range(2.0)} if self.errors == "student" else {})

    def _counted(self, data: Observations) -> Bools:
        """Leave out of a row's density the returns that cover more steps than others in it."""
        spans = np.column_stack([quotes.spans for quotes in self._quotes(data)])
        return spans == np.where(spans > 0, spans, np.inf).min(axis=1, keepdims=True)

    def _notes(self, data: Observations) -> list[str]:
        quotes, notes = self._quotes(data), super()._notes(data)
        if any(own.rounded.any() for own in quotes):
            notes.append(
                "Each series has the exact probability of its interval. As an approximation, their "
                "dependence is that of a density widened by a twelfth of each squared tick."
            )
        if not self._counted(data).all():
            notes.append(
                "A return that is missing, or covers more steps than others in its row, is "
                "integrated out of that row's density. As an approximation, it moves the later "
                "correlations by its expected effect, given the other series."
            )
        return notes + ([] if all(own.exact for own in quotes) else [EXPECTED_NEWS])

    def _check(self, data: Observations) -> None:
        if not data.multivariate:
            raise DataError(
                f"MultivariateGARCH needs two or more series. For {data.name}, use GARCH."
            )
        if len(data.y) < len(data.names) + 3:
            raise DataError(f"Too short: {len(data.names)} series have {len(data.y)} returns each.")
        check_distinct(self._observed(data), data.names)
        for margin, column in zip(self._margins(data), data.columns, strict=True):
            margin._check(column)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        margins = zip(self._margins(data), data.columns, strict=True)
        each = [margin._defaults(column) for margin, column in margins]
        defaults, axis = {}, {"series": data.names}
        for name in _EACH[: 3 + (self.mean == "constant")]:
            priors: list[Any] = [own[name].prior for own in each]
            guess, spread = np.array([(own[name].guess, own[name].spread) for own in each]).T
            prior = priors[0] if len(set(priors)) == 1 else Each(priors)
            # The series' own spreads suit fewer unknowns.
            spread = np.minimum(spread, {"omega": guess, "intercept": np.inf}.get(name, 0.06))
            against = "beta" if name == "omega" else None
            defaults[name] = Default(prior, guess, spread, coords=axis, against=against)
        pairs = pairs_of(data.names)
        rough = np.asarray(np.corrcoef(self._observed(data).T))
        rough = rough[np.tril_indices(len(data.names), -1)]
        return defaults | {
            "correlation": Default(LKJ(), rough, coords={"pair": list(pairs)}),
            "dcc_alpha": Default(HalfNormal(0.1), 0.02, 0.02),
            "dcc_beta": Default(Uniform(0, 1), 0.92, 0.05),
            "nu": Default(Gamma(2, 0.1), 8.0, 5.0),
        }

    def _parameters(self, data: Observations) -> Parameters:
        units = np.eye(len(data.names))
        constraints = [Inequality({"alpha": u, "beta": u}, 1.0, "alpha + beta < 1") for u in units]
        if self.correlation == "dynamic":  # At 1 even fixed values can make Q singular.
            both = {"dcc_alpha": 1.0, "dcc_beta": 1.0}
            constraints.append(Inequality(both, 1 - 1e-9, "dcc_alpha + dcc_beta < 1"))
        return super()._parameters(data).subject_to(constraints)

    def _panel(self, data: Observations) -> DCCData:
        n = len(data.names)
        sizes = dict.fromkeys(_EACH, n) | {"correlation": n * (n - 1) // 2}
        sizes |= {"dcc_alpha": 1, "dcc_beta": 1, "nu": 1}
        owners = np.repeat(list(sizes), list(sizes.values()))
        quotes, counted = self._quotes(data), self._counted(data).T
        roots, alone = np.sqrt([own.spans for own in quotes]), self._margins(data)
        cells = [cells_of(own.spans, own.bounds) for own in quotes]
        margins = Margins(
            roots,
            np.array(counted, float, order="C"),
            np.array([one._noise(own) for one, own in zip(alone, data.columns, strict=True)]),
            np.concatenate(cells),
            np.cumsum([0.0, *map(len, cells)]),
        )
        return DCCData(
            np.array([own.per_step(own.y) for own in quotes]),
            margins,
            -float(np.log(roots[counted]).sum()),
            np.where(owners == "nu", np.inf, 0.0),
            np.flatnonzero(np.isin(owners, list(self._ranges()))),
        )

    def _likelihood(self, data: Observations) -> Likelihood:
        return Likelihood(log_likelihood, self._panel(data), gradient=gradient)

    def _observe(self, data: Observations, variables: dict[str, Any]) -> None:
        from bayests.models.multivariate_garch.distribution import CorrelatedReturns

        observed = {"observed": self._observed(data), "dims": ("time", "series")}
        CorrelatedReturns("y", list(variables.values()), self._panel(data), **observed)

    def _filtered(
        self, data: Observations, draws: Draws, origins: Ints, series: Any = slice(None)
    ) -> tuple[Floats, Floats, Floats]:
        """Give the systems of the draws, and what `filter_to` does."""
        panel = self._panel(data)
        systems = np.tile(panel.system, (len(draws["omega"]), 1))
        systems[:, panel.slots] = np.column_stack([draws[name] for name in self._ranges()])
        chosen = np.arange(len(panel.y))[series]
        return systems, *filter_to(systems, panel.y, panel.margins, chosen, origins)

    def _volatility(self, data: Observations, draws: Draws, j: int) -> Floats:
        """Give the volatility (draw, time) of one series."""
        return np.sqrt(self._filtered(data, draws, np.arange(len(data.y)), [j])[1][..., 0].T)

    def _correlation(self, data: Observations, draws: Draws, pair: tuple[int, int]) -> Floats:
        """Give the correlation (draw, time) of two."""
        Q = self._filtered(data, draws, np.arange(len(data.y)), list(pair))[2].T
        return Q[1] / np.sqrt(Q[0] * Q[2])

    def _covariances_ahead(self, data: Observations, draws: Draws, rng: Rng) -> Iterator[Floats]:
        """Simulate the covariance (draw, n, n) of each step after the data."""
        systems, variances, Q = self._filtered(data, draws, np.array([len(data.y)]))
        day = Day.of(systems, variances[0], Q[0])
        while True:
            yield day.covariance
            day = day.after(day.errors(draw_shocks(systems[:, -1], variances[0].shape, rng)))

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        return states_of(self, data, draws)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        (systems, variances, Q), n = self._filtered(data, draws, origins), len(data.names)
        mean, nu = systems[:, 3 * n : 4 * n], systems[:, -1]
        summed = np.array([part.differenced for part in data.transform.columns])
        shocks = draw_shocks(nu, (len(origins), horizon, len(nu), n), rng)
        steps = np.column_stack([quotes.steps[origins] for quotes in self._quotes(data)])
        paths, earlier = np.empty(shocks.shape), mean * (steps[:, None] - 1)
        for i, own in enumerate(shocks):
            day = Day.of(systems, variances[i], Q[i], steps[i])
            for k, shock in enumerate(own):
                day = day.after(paths[i, k - 1]) if k else day
                paths[i, k] = day.errors(shock)
        paths[:, 0] += earlier

        @functools.cache
        def margins() -> list[Prediction]:
            each = zip(self._margins(data), aligned_columns(data), strict=True)
            return [
                margin._predict(column, _of_series(draws, j), origins, horizon, rng)
                for j, (margin, column) in enumerate(each)
            ]

        def later(h: int, targets: Floats) -> Floats:
            return np.dstack([one.later(h, y) for one, y in zip(margins(), targets.T, strict=True)])

        def joint(h: int, targets: Floats) -> Floats:
            gaps = targets[:, None] - mean * np.where(summed, h, 1) - earlier * (summed | (h == 1))
            days = (Day.of(systems, *own) for own in zip(variances, Q, steps, strict=True))
            each = zip(days, shocks[:, :h], gaps, strict=True)
            return np.array([day.log_density_ahead(z, gap, summed) for day, z, gap in each])

        centre, sd = mean + earlier, np.sqrt(variances * steps[:, None])
        first: Law = NormalLaw(centre, sd)
        if self.errors == "student":
            first = StudentLaw.with_sd(centre, sd, nu[:, None])
        return Prediction(mean + paths, first, later, joint)


def _of_series(draws: Draws, j: int) -> Draws:
    """Give the draws of the parameters of one series, taken alone."""
    own = {name: draws[name][:, j] for name in _EACH if name in draws}
    return own | ({"nu": draws["nu"]} if "nu" in draws else {})
