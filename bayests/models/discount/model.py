"""The dynamic linear model with discounts, and recursive least squares.

    y_t = F_t' theta_t + N(0, k(f_t) V),   theta_t = G_t theta_{t-1} + N(0, W_t)

A component's discount delta gives its block W_t = P_t (1 / delta - 1), with P_t = G C_{t-1} G'. An
unknown V has the conjugate gamma law, so that forecasts are Student.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayests._display import listing
from bayests._inputs import SeriesLike, TableLike
from bayests._spec import Spec
from bayests._typing import Floats
from bayests.core.bound import BoundModel
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_choice, check_number, warn
from bayests.models.discount.events import events_of
from bayests.models.discount.fit import DiscountFit
from bayests.models.discount.monitor import Monitor
from bayests.models.dlm.components import Trend
from bayests.models.dlm.components.base import ComponentsLike
from bayests.models.dlm.intervened import WithInterventions
from bayests.models.dlm.interventions import Intervention
from bayests.models.sequential.components import DiscountedComponents, check_discount
from bayests.models.sequential.diffuse_start import reference_start
from bayests.models.sequential.kernels.filtering import MEAN
from bayests.models.sequential.kernels.state import NORMAL, Setup
from bayests.models.sequential.model import SequentialModel
from bayests.models.sequential.setup import InitialState, plain_setup
from bayests.priors import InverseGamma, InverseWishart, Prior


@dataclass(frozen=True, repr=False)
class VarianceLaw(Spec):
    """How the variance of an observation, k V, grows with its forecast mu.

    Parameters
    ----------
    form
        ``"power"`` for k = mu^power, ``"offset"`` for 1 + weight mu^power, or ``"proportion"`` for
        mu (1 - mu).
    power, weight
        As above.

    Examples
    --------
    >>> model = bt.DiscountDLM(bt.Level(), variance_law=bt.VarianceLaw("power", 2))
    """

    form: str = "power"
    power: float = 1.0
    weight: float = 1.0

    def __post_init__(self) -> None:
        check_choice("form", self.form, ["power", "offset", "proportion"])
        for name in ("power", "weight"):
            self._set(name, check_number(name, getattr(self, name)))
            if getattr(self, name) <= 0:
                raise InputError(f"A variance law's {name} must be positive.")

    @property
    def _row(self) -> Floats:
        """The (a, b, p, c) in a + b |mu|^p + c mu^2."""
        rows = {"power": [0, 1, self.power, 0], "offset": [1, self.weight, self.power, 0]}
        return np.array(rows.get(self.form, [0, 1, 1, -1]), float)

    def _at(self, mu: Floats) -> Floats:
        a, b, p, c = self._row
        return np.abs(a + b * np.abs(mu) ** p + c * mu**2)

    def _outside(self, mu: Floats) -> np.ndarray:
        return (mu < 0) | (mu > (1 if self.form == "proportion" else np.inf))


@dataclass(frozen=True, repr=False)
class DiscountDLM(WithInterventions, DiscountedComponents[DiscountFit]):
    """A dynamic linear model that is updated one value at a time. Its fit is a `DiscountFit`.

    Parameters
    ----------
    components
        A sum such as ``Trend() + Seasonal(12)``.
    discount
        The share of its information that a component keeps at each step: one for all, or a dict by
        component. By default 0.9 for a trend and 0.98 for the rest. One for all is the parameter
        ``discount``, and the others are ``discount_NAME``. A prior makes it sampled.
    variance
        A number if V is known, or its `priors.InverseGamma`. By default it is learnt from nothing.
    variance_discount
        The share of what is known of V that is kept at each step.
    variance_law
        A `VarianceLaw`.
    interventions
        Any of `Ignore`, `AddNoise`, `SetPrior` and `AddEffect`.
    monitor
        A `Monitor`.
    transform, priors
        See `Model`. A component's noise, such as ``sigma_level``, is a known W in place of its
        discount.

    Examples
    --------
    >>> fit = bt.DiscountDLM(bt.Level(), discount=0.9).fit(bt.datasets.load("nile"))
    """

    _: KW_ONLY
    variance: float | InverseGamma | None = None
    variance_discount: float | Prior = 1.0
    variance_law: VarianceLaw | None = None
    interventions: Sequence[Intervention] = ()
    monitor: Monitor | None = None

    def __post_init__(self) -> None:
        self._set("variance_discount", check_discount("variance_discount", self.variance_discount))
        for name, kind in (("variance_law", VarianceLaw), ("monitor", Monitor)):
            if not isinstance(getattr(self, name), kind | None):
                raise InputError(
                    f"{name} must be a {kind.__name__}(...), not {getattr(self, name)!r}."
                )
        if not isinstance(self.variance, InverseGamma | None):
            self._set("variance", check_number("A variance that is no InverseGamma", self.variance))
        super().__post_init__()
        if isinstance(self.variance, float):
            if self.variance <= 0:
                raise InputError(f"variance must be positive, not {self.variance}.")
            if self.priors.get("variance_discount", self.variance_discount) != 1:
                raise InputError("A known variance has nothing to discount.")
        if self.monitor:
            self.monitor._rule(self._assembly)

    @property
    def samplers(self) -> tuple[str, ...]:  # type: ignore[override]
        """The samplers. A monitor that acts makes the likelihood jump, which NUTS cannot follow."""
        acts = self.monitor is not None and self.monitor.automatic
        return tuple(name for name in SequentialModel.samplers if name != "nuts" or not acts)

    def linearised(self, y: SeriesLike, *, X: TableLike | None = None) -> pd.DataFrame:
        """Learn the unknown entries of G along with the states, by linearising at each step.

        This is an approximation, which can be badly off if their priors are wide. It gives each
        one's ``mean`` and ``sd`` at each time, given the values until then.

        Parameters
        ----------
        y
            The series, as for `Model.fit`.
        X
            The regressors, as for `Model.fit`.

        Returns
        -------
        pandas.DataFrame
            A row for each time.

        Examples
        --------
        >>> bt.DiscountDLM(bt.Trend(damped=True)).linearised(bt.datasets.load("nile"))
        """
        from bayests.models.discount.linearised import linearise

        if self.interventions or self.monitor or self.variance_law:
            raise InputError("Linearisation takes no interventions, monitor or variance law.")
        return linearise(self, BoundModel.of(self, y, X).data)

    def _view_of_part(self, series: pd.Series | pd.DataFrame, X: TableLike | None) -> Observations:
        data = super()._view_of_part(series, X)
        if self.variance_law and (bad := self.variance_law._outside(data.y)).any():
            raise DataError(f"{self.variance_law} does not hold at {listing(data.times[bad])}.")
        return data

    def _initial_state(self, training: Observations) -> InitialState:
        variance: Any = self.variance
        if isinstance(variance, InverseGamma):
            variance = InverseWishart(2 * variance.alpha, [[2 * variance.beta]])
        structure, noise = self._structure(training), 1.0
        if self.variance_law:
            laws = self.variance_law._at(training.y)
            noise = float(laws[laws > 0][0]) if (laws > 0).any() else 1.0
        values = self._rough_values(training)
        events = events_of(self._schedule(training))
        return reference_start(training, self._assembly, structure, values, variance, noise, events)

    def _setup(self, data: Observations) -> Setup:
        setup = self._discounted(plain_setup(NORMAL, self._structure(data), self._start(data)))
        return setup._replace(
            events=events_of(self._schedule(data)),
            monitor=self.monitor._rule(self._assembly) if self.monitor else setup.monitor,
            variance_law=self.variance_law._row if self.variance_law else setup.variance_law,
        )

    def _check_trace(self, data: Observations, setup: Setup, values: Floats, trace: Floats) -> None:
        super()._check_trace(data, setup, values, trace)
        if (
            self.variance_law
            and (bad := self.variance_law._outside(trace[:, MEAN]))[setup.n_diffuse :].any()
        ):
            times = listing(data.times[setup.n_diffuse :][bad[setup.n_diffuse :]])
            warn(f"The forecast leaves the range of {self.variance_law} at {times}; k is then |k|.")


@dataclass(frozen=True, repr=False)
class RecursiveLeastSquares(DiscountedComponents[DiscountFit]):
    """Least squares in which a value k steps old has the weight ``discount ** k``.

    It is a `DiscountDLM` whose states are all one block, and is the baseline for `MultiProcessDLM`.
    The values of the diffuse period share one weight.

    Parameters
    ----------
    components
        What is regressed on, as for `DLM`.
    discount
        The weight of a value that is one step old.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.RecursiveLeastSquares(discount=0.9).fit(bt.datasets.load("nile"))
    """

    components: ComponentsLike = field(default=Trend())
    discount: float | Prior = 0.9

    def __post_init__(self) -> None:
        check_discount("discount", self.discount)
        super().__post_init__()

    def _unmoved(self, data: Observations) -> list[int]:
        return []  # The one discount would inflate any prior.

    def _initial_state(self, training: Observations) -> InitialState:
        structure, values = self._structure(training), self._rough_values(training)
        return reference_start(training, self._assembly, structure, values, None)

    def _setup(self, data: Observations) -> Setup:
        setup = plain_setup(NORMAL, self._structure(data), self._start(data))
        return setup._replace(block=setup.block + 1, discount_at=setup.block + 2)
