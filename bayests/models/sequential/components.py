"""What the sequential models that are added up from components share."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayests._display import count, label
from bayests._spec import FrozenMap
from bayests._typing import Floats
from bayests.core.model import FitT
from bayests.core.parameters import Default, Parameters, PriorLike, Range
from bayests.data.observations import Observations
from bayests.data.regressors import unmoved_notes
from bayests.errors import InputError, check_number, unknown, warn
from bayests.models.dlm.components import Level, Trend
from bayests.models.dlm.components.base import Training, as_sum
from bayests.models.dlm.components.model import StateSampler, WithComponents
from bayests.models.sequential.history import histories
from bayests.models.sequential.kernels.filtering import SURPRISE
from bayests.models.sequential.kernels.state import Setup
from bayests.models.sequential.model import SequentialModel
from bayests.priors import Prior

DISCOUNT = Range(0.0, 1.0, closed=True)


def check_discount(name: str, given: Any) -> Any:
    """Check a number in (0, 1], or let a prior through."""
    if isinstance(given, Prior):
        if given._mass(DISCOUNT.limits) < 1e-10:
            raise InputError(f"{given} puts no weight on (0, 1], where {name} lies.")
        return given
    if not 0 < check_number(name, given) <= 1:
        raise InputError(f"{name} must lie in (0, 1], such as 0.95, not {given}.")
    return float(given)


def discount_default(given: PriorLike) -> Default:
    """Describe a discount."""
    return Default(given, 0.9)


@dataclass(frozen=True, repr=False)
class SequentialComponents(WithComponents, SequentialModel[FitT], abstract=True):
    """A sequential model of components. Their own noises, a known W, are 0 unless given."""

    def __post_init__(self) -> None:
        if isinstance(self.priors, Mapping):
            if "sigma_obs" in self.priors and hasattr(self, "variance"):
                raise InputError("This model takes the variance of an observation as variance=.")
            for name, given in self.priors.items():
                if name in self._discount_names():
                    check_discount(name, given)
        super().__post_init__()
        for name, part in self._assembly.parts.items():
            if set(part.block.start) == {"stationary"} and not self._has_known_W(name):
                if part.component.initial is not None and part.component.initial != "stationary":
                    continue
                raise InputError(
                    f"{part.component} is kept going by noise, which a discount cannot supply. "
                    f"Give it one, as in priors={{'sigma_{name}': 1.0}}."
                )

    def _discount_names(self) -> list[str]:
        self._set("components", as_sum(self.components))
        return [name for name, allowed in self._own_ranges().items() if allowed == DISCOUNT]

    def _noises(self, part: str | None = None) -> list[str]:
        """Name the parameters of a known W, for one component or for all."""
        names = self._assembly._own_ranges(part) if part else self._assembly.ranges
        return [name for name in names if name.startswith(("sigma_", "cov_"))]

    def _has_known_W(self, part: str) -> bool:
        return any(np.any(np.array(self.priors.get(name, 0))) for name in self._noises(part))

    def _own_defaults(self, data: Observations) -> dict[str, Default]:
        raise NotImplementedError

    def _state_defaults(self, data: Observations) -> dict[str, Default]:
        defaults = self._assembly.defaults(self._training(data), self._assembly.design(data))
        return defaults | {k: dataclasses.replace(defaults[k], prior=0.0) for k in self._noises()}

    def _training(self, data: Observations) -> Training:
        return Training.of(data.columns[0].y)

    def _defaults(self, data: Observations) -> dict[str, Default]:
        return self._own_defaults(data) | self._state_defaults(data)

    def _rough_values(self, data: Observations) -> Floats:
        """Give a parameter vector that is right about G and W alone."""
        own = self._own_ranges()
        defaults = dict.fromkeys(own, Default(1.0, 1.0)) | self._state_defaults(data)
        given = {name: prior for name, prior in self.priors.items() if name not in own}
        return Parameters.resolve(self._ranges(), defaults, given).layout().guess

    def _unmoved(self, data: Observations) -> list[int]:
        """Keep the constant states. A discount would inflate the others, so they stay flat."""
        constant = np.zeros(self._assembly.size, bool)
        for part in self._assembly.parts.values():
            constant[part.states] = not part.block.noises and not self.traits.multivariate
        return [i for i in super()._unmoved(data) if constant[i]]

    def _labels(self, data: Observations) -> list[str]:
        return self._assembly.labels

    def _reported(self, data: Observations) -> dict[str, Floats]:
        return self._assembly.reported

    def _state_sampler(self, data: Observations, values: Floats) -> StateSampler:
        history_at = histories(self._setup(data))
        return lambda rng: lambda x: history_at(x).draw(rng)[..., 0]

    def _notes(self, data: Observations) -> list[str]:
        if not (n_diffuse := self._start(data).n_diffuse):
            return super()._notes(data)
        first = f"{count(n_diffuse, 'row')}, to {label(data.times[n_diffuse - 1])},"
        unmoved = unmoved_notes([self._assembly.labels[i] for i in self._unmoved(data)])
        return [f"The first {first} only start the filter: they have no forecast.", *unmoved]


@dataclass(frozen=True, repr=False)
class DiscountedComponents(SequentialComponents[FitT], abstract=True):
    """A sequential model in which each component has a discount."""

    discount: float | Prior | Mapping[str, float | Prior] | None = None

    def __post_init__(self) -> None:
        given = self.discount
        if isinstance(given, Mapping):
            given = FrozenMap(
                {k: check_discount(f"The discount of {k}", v) for k, v in given.items()}
            )
        elif given is not None:
            given = check_discount("discount", given)
        self._set("discount", given)
        super().__post_init__()
        for name in given if isinstance(given, Mapping) else ():
            if name not in self._dynamic:
                raise InputError(
                    f"In discount: {unknown('dynamic component', name, self._dynamic)}"
                )

    @property
    def _dynamic(self) -> list[str]:
        return [name for name, part in self._assembly.parts.items() if part.block.noises]

    @property
    def _shares_discount(self) -> bool:
        return not isinstance(self.discount, Mapping | None)

    def _discounts(self) -> dict[str, PriorLike]:
        """Give each discount, by the name of its parameter."""
        if self.discount is not None and not isinstance(self.discount, Mapping):
            return {"discount": self.discount}
        discounts: dict[str, PriorLike] = {}
        for name in self._dynamic:
            trend = isinstance(self._assembly.parts[name].component, Level | Trend)
            usual = 1.0 if self._has_known_W(name) else 0.9 if trend else 0.98
            discounts[f"discount_{name}"] = (self.discount or {}).get(name, usual)
        return discounts

    def _leading(self) -> dict[str, PriorLike]:
        """Give the variance discount, which the kernels expect first, if the model has one."""
        return {"variance_discount": getattr(self, "variance_discount", 1.0)}

    def _own_ranges(self) -> dict[str, Range]:
        names = ["discount"] if self._shares_discount else [f"discount_{k}" for k in self._dynamic]
        return dict.fromkeys([*self._leading(), *names], DISCOUNT)

    def _own_defaults(self, data: Observations) -> dict[str, Default]:
        return {k: discount_default(v) for k, v in (self._leading() | self._discounts()).items()}

    def _discounted(self, setup: Setup) -> Setup:
        """Tell the kernels each state's block and discount."""
        block, at = np.full((2, self._assembly.size), -1)
        names = list(self._own_ranges())
        for number, name in enumerate(self._dynamic):
            part = self._assembly.parts[name]
            states = slice(part.states.start + part.block.imposed, part.states.stop)
            if not (self._shares_discount and self._has_known_W(name)):
                word = "discount" if self._shares_discount else f"discount_{name}"
                block[states], at[states] = number, names.index(word)
        return setup._replace(block=block.copy(), discount_at=at.copy())

    def _check_trace(self, data: Observations, setup: Setup, values: Floats, trace: Floats) -> None:
        """Warn if the forecasts are far wider than the discounts alone would make them."""
        later, used = trace[setup.n_diffuse :, SURPRISE], setup.discount_at >= 0
        if (
            len(set(setup.block[used])) < 2
            or len(later) < 10
            or any(map(self._has_known_W, self._dynamic))
        ):
            return
        usual = np.prod(1 / values[setup.discount_at[used]])
        if (ratio := np.median(later[len(later) // 2 :])) > 4 * usual:
            warn(
                f"The forecasts' variance is {ratio:.3g} times that of an observation: the "
                "discounts forget faster than the data can tell the components apart. Centre the "
                "regressors, or raise the discounts."
            )
