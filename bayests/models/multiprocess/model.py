"""Harrison and Stevens' multi-process model.

At each time the model is in one of four regimes, whatever it was in before:

    normal         y_t = F' theta_t + N(0, V)
    transient      the variance of y_t is multiplied
    level change   the level jumps
    slope change   the slope jumps, and the level with it

In the variance form a jump has a variance in proportion to V. In Ameen and Harrison's discount
form the level and the slope have discounts, which a change raises to a power.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from bayests._typing import Floats
from bayests.core.parameters import POSITIVE, Default, Parameters, Range
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, check_choice, check_number
from bayests.models.dlm.components import Trend
from bayests.models.dlm.components.base import ComponentsLike
from bayests.models.multiprocess.fit import REGIMES, MultiProcessFit
from bayests.models.sequential.components import DISCOUNT, SequentialComponents, discount_default
from bayests.models.sequential.diffuse_start import reference_start
from bayests.models.sequential.kernels.filtering import log_likelihood
from bayests.models.sequential.kernels.state import MIXTURE, Regimes, Setup
from bayests.models.sequential.setup import InitialState, plain_setup
from bayests.priors import Prior

_CHANGES = {"variance": (90.0, 1.0), "discount": (15.0, 15.0)}


@dataclass(frozen=True, repr=False)
class MultiProcessDLM(SequentialComponents[MultiProcessFit]):
    """A trend that tells outliers from changes of level and slope. Its fit is a `MultiProcessFit`.

    Its parameter ``sigma_obs`` is the root of V. By default it is fixed where it makes the
    training data likeliest. The discount form adds ``discount_level``, by default 0.9, and
    ``discount_slope``, 0.95.

    Parameters
    ----------
    components
        A `Trend` or a `Level`, and perhaps others, which are constant unless given a noise.
    form
        ``"variance"`` or ``"discount"``.
    probabilities
        Those of the normal regime, a transient, a level change and a slope change.
    transient
        The factor on V in a transient.
    level_change, slope_change
        In the variance form, the variance of the jump over V: by default 90 and 1. In the discount
        form, the power of the discount: by default 15.
    transform, priors
        See `Model`.

    Examples
    --------
    >>> fit = bt.MultiProcessDLM().fit(bt.datasets.load("nile"))
    """

    components: ComponentsLike = field(default=Trend())
    form: str = "variance"
    _: KW_ONLY
    probabilities: Sequence[float] = (0.8, 0.094, 0.083, 0.023)
    transient: float = 90.0
    level_change: float | None = None
    slope_change: float | None = None

    def __post_init__(self) -> None:
        check_choice("form", self.form, _CHANGES)
        chances = [check_number("A probability", x) for x in np.ravel(self.probabilities).tolist()]
        if len(chances) != 4 or min(chances) < 0 or not chances[0] or abs(sum(chances) - 1) > 1e-6:
            raise InputError(
                f"probabilities must be four that sum to 1, for {', '.join(REGIMES)}, the first "
                f"above 0, not {self.probabilities}."
            )
        self._set("probabilities", tuple(chances))
        for name in ("transient", "level_change", "slope_change"):
            if (given := getattr(self, name)) is not None or name == "transient":
                self._set(name, check_number(name, given))
                if given <= 0:
                    raise InputError(f"{name} must be positive, not {given}.")
        super().__post_init__()
        if "level" not in self._moving:
            raise InputError("A MultiProcessDLM needs a Trend or a Level among its components.")

    @property
    def _moving(self) -> dict[str, int]:
        """The positions of the level and, if there is one, of the slope."""
        labels = list(enumerate(self._assembly.labels))[::-1]
        ends = ("level", "slope")
        return {
            k: i
            for k in ends
            for i, name in labels
            if name.endswith(k) and i not in self._assembly.columns
        }

    def _own_ranges(self) -> dict[str, Range]:
        discounts = [f"discount_{name}" for name in self._moving] * (self.form == "discount")
        return {"sigma_obs": POSITIVE} | dict.fromkeys(discounts, DISCOUNT)

    def _own_defaults(self, data: Observations) -> dict[str, Default]:
        usual = {"discount_level": discount_default(0.9), "discount_slope": discount_default(0.95)}
        step, given = self._training(data).step, self.priors.get("sigma_obs")
        if given is None or isinstance(given, Prior):
            defaults = usual | {"sigma_obs": Default(step, step)} | self._state_defaults(data)
            others = {k: v for k, v in self.priors.items() if k != "sigma_obs"}
            step = _likeliest(
                Parameters.resolve(self._ranges(), defaults, others), self._setup(data)
            )
        return usual | {"sigma_obs": Default(step, step, 0.5 * step)}

    def _initial_state(self, training: Observations) -> InitialState:
        structure, values = self._structure(training), self._rough_values(training)
        return reference_start(training, self._assembly, structure, values, 1.0)

    def _setup(self, data: Observations) -> Setup:
        setup = plain_setup(MIXTURE, self._structure(data), self._start(data))
        n, states, at = self._assembly.size, list(self._moving.values()), setup.discount_at.copy()
        given = zip((self.level_change, self.slope_change), _CHANGES[self.form], strict=True)
        sizes = [usual if size is None else size for size, usual in given]
        jump, power = np.zeros((4, n, n)), np.ones((4, n))
        for k, state in enumerate(states):
            if self.form == "variance":
                jump[2 + k][np.ix_(states[: k + 1], states[: k + 1])] = sizes[k]
            else:
                power[2 + k, state], at[state] = sizes[k], 1 + k
        chance = np.array(self.probabilities) * (np.arange(4) < 2 + len(states))
        noise = np.array([1, self.transient, 1, 1.0])
        return setup._replace(
            discount_at=at, regimes=Regimes(chance / chance.sum(), noise, jump, power)
        )


def _likeliest(parameters: Parameters, setup: Setup) -> float:
    """Maximise the likelihood over sigma_obs, on finer and finer grids."""
    values = parameters.layout().guess

    def best_of(logs: Floats) -> float:
        heights = [log_likelihood(np.append(np.exp(x), values[1:]), setup) for x in logs]
        return float(logs[np.nan_to_num(heights, nan=-np.inf).argmax()])

    # A step of the series bounds its noise from above, but a season or a slope may dwarf that.
    coarse = np.log(values[0]) + 1 - np.arange(28)
    if (best := best_of(coarse)) == coarse[-1]:
        raise DataError("Nothing to fit: these components reproduce the series with no noise.")
    for width in (1, 1 / 3, 1 / 9, 1 / 27):
        best = best_of(best + np.linspace(-width, width, 7))
    return float(np.exp(best))
