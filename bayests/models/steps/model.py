"""`from_pymc`, and the base of the models that it makes."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayests._inputs import TableLike
from bayests._typing import Draws, Floats, Ints, Rng
from bayests.core.marginal import Marginal
from bayests.core.model import Model
from bayests.core.parameters import REAL, Default, Entry, Parameters, Range
from bayests.core.state_form import StateForm
from bayests.core.traits import Traits
from bayests.data.observations import Observations
from bayests.errors import DataError, InputError, warn
from bayests.models.steps.form import DefinedForm
from bayests.models.steps.parameters import LAST_STATE, Defined, DefinedParameters
from bayests.models.steps.statement import Steps
from bayests.results.prediction import Prediction
from bayests.results.storage import installed_versions
from bayests.samplers.settings import Samples, Settings
from bayests.samplers.target import Likelihood

if TYPE_CHECKING:
    import pymc as pm

    from bayests.models.steps.derived import Derived


def from_pymc(definition: Callable[..., Steps]) -> type["DefinedModel"]:
    """Make a model from a function that states its priors in PyMC, and returns its `Steps`.

    The likelihood, the graph, forecasts, predictive densities and replicates are all derived from
    that one statement.

    Parameters
    ----------
    definition
        A function of ``y``, the complete rows of the transformed training series, as a tensor. It
        may use ``y`` only to scale the priors and the start.

    Returns
    -------
    type
        A subclass of `Model` with the function's name. It takes ``transform`` and ``priors``.

    Examples
    --------
    >>> @bt.from_pymc
    ... def arch(y):
    ...     omega, alpha = pm.HalfNormal("omega", y.var()), pm.Beta("alpha", 2, 2)
    ...     sd = lambda past: (omega + alpha * past[0] ** 2) ** 0.5
    ...     return bt.Steps(lags=1, law=lambda past: pm.Normal.dist(0, sd(past)))
    >>> prices = bt.datasets.load("eustockmarkets")["dax"]
    >>> fit = arch(transform="log-return").fit(prices, seed=1)
    """
    try:
        inspect.signature(definition).bind(None)
    except (TypeError, ValueError):
        raise InputError(
            f"from_pymc takes a function of one argument, the series y, not {definition!r}."
        ) from None
    name = getattr(definition, "__name__", type(definition).__name__)
    members = {
        "_function": staticmethod(definition),
        "__doc__": definition.__doc__,
        "__module__": definition.__module__,
        "__qualname__": getattr(definition, "__qualname__", name),
    }
    return type(name, (DefinedModel,), members)


class Outline(NamedTuple):
    """What a definition says before it has seen any data."""

    fingerprint: str
    ranges: dict[str, Range]
    lags: int
    regressors: tuple[str, ...]
    sizes: tuple[str, ...]
    hidden: bool
    samplers: tuple[str, ...]
    traits: Traits


@dataclass(frozen=True, kw_only=True, repr=False)
class DefinedModel(Model, abstract=True):
    """A model whose hooks are derived from its definition. See `from_pymc`.

    Parameters
    ----------
    definition
        A digest of the definition, and the versions that made it. It is filled in, and a stored fit
        that has another is refused.
    """

    definition: str | None = field(default=None, repr=False)

    _function: ClassVar[Callable[..., Steps]]
    _outline: ClassVar[Outline]  # set on each instance, as its samplers are

    def __post_init__(self) -> None:
        outline, versions = self._read_outline(), installed_versions()
        libraries = f"PyMC {versions['pymc']} and PyTensor {versions['pytensor']}"
        self._check_unchanged(outline.fingerprint, libraries)
        self._set("definition", f"{outline.fingerprint} {libraries}")
        self._set("_outline", outline)
        self._set("samplers", outline.samplers)
        if isinstance(self.priors, Mapping):  # A fit's record of a prior leaves it as defined.
            self._set(
                "priors", {k: x for k, x in self.priors.items() if not isinstance(x, Defined)}
            )
        super().__post_init__()
        if outline.traits.counts and self.transform is not None:
            raise InputError(f"{self._name} describes counts, which take no transform.")

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _read_outline(self) -> Outline:
        from bayests.models.steps.fingerprint import fingerprint
        from bayests.models.steps.laws import is_discrete
        from bayests.models.steps.probing import first_trace

        try:
            trace = first_trace(self._function)
        except InputError as error:
            raise InputError(f"In {self._name}: {error}") from error.__cause__
        whole = [name for name, x in trace.priors.random.items() if is_discrete(x)]
        if whole and trace.hidden:
            raise InputError(
                f"In {self._name}: hidden states need NUTS, which cannot sample the whole number "
                f"{whole[0]}. Fit one model for each of its values."
            )
        samplers = (
            ("nuts",) if trace.hidden else ("metropolis",) if whole else ("metropolis", "nuts")
        )
        traits = Traits(
            multivariate=trace.y.ndim > 1,
            takes_missing=trace.takes_missing,
            counts=is_discrete(trace.law),
            minimum_length=len(trace.ranges) + trace.lags + 2,
        )
        about = (trace.ranges, trace.lags, trace.regressors, trace.sizes, trace.hidden)
        return Outline(fingerprint(trace), *about, samplers, traits)

    def _check_unchanged(self, fingerprint: str, libraries: str) -> None:
        stored, _, made_with = str(self.definition).partition(" ")
        if self.definition is None or stored == fingerprint:
            return
        if made_with == libraries:
            raise InputError(
                f"The definition of {self._name} has changed since this model was made. Run the "
                "earlier definition, or fit the new one."
            )
        warn(
            f"The graph of {self._name} is not the one that was stored under {made_with}. Either "
            f"its definition has changed, or {libraries} spell it differently. If you have changed "
            "it, fit it again."
        )

    @property
    def traits(self) -> Traits:
        """See `Traits`."""
        return self._outline.traits

    def _source(self, data: Observations) -> Callable[[], "Derived"]:
        """Give what finds the compiled functions, in this process or in another."""
        return functools.partial(_derived, self, data.y.shape[1:])

    def _ranges(self) -> dict[str, Range]:
        return dict(self._outline.ranges)

    def _conditioned(self, data: Observations) -> int:
        return self._outline.lags

    def _regressors(self, offered: tuple[str, ...]) -> tuple[str, ...]:
        if "trials" in self._outline.sizes and "trials" not in offered:
            raise DataError(f"{self._name} asks for the trials. Pass them as trials=.")
        return (*self._outline.regressors, *(k for k in self._outline.sizes if k in offered))

    def _view(self, series: pd.Series | pd.DataFrame, X: TableLike | None = None) -> Observations:
        from bayests.models.steps.checks import check_values

        if self.traits.multivariate and series.ndim == 1:
            raise DataError(
                f"The law of {self._name} gives a vector at each step, so it describes several "
                "series, but it got one. Pass a DataFrame, or let the law give one number."
            )
        data = super()._view(series, X)
        check_values(self._source(data)().trace, data, self._name)
        return data

    def _check(self, data: Observations) -> None:
        from bayests.models.steps.checks import check_start

        check_start(self._source(data)(), data, self._parameters(data))

    def _notes(self, data: Observations) -> list[str]:
        if not self._outline.hidden:
            return []
        return ["The posterior is exact. Residuals filter the hidden state by particles."]

    def _defaults(self, data: Observations) -> dict[str, Default]:
        derived = self._source(data)()
        words = derived.priors_in_words(derived.summaries(data))
        return {
            name: Default(Defined(words.get(name, "Deterministic")), math.nan, coords=coords)
            for name, coords in derived.trace.coords.items()
        }

    def _parameters(self, data: Observations) -> DefinedParameters:
        derived, own = self._source(data)(), {}
        for name, default in self._defaults(data).items():
            prior = self.priors.get(name, default.prior)
            if isinstance(prior, float) and default.shape:
                prior = _nested(np.full(default.shape, prior).tolist())
            own[name] = Entry(prior, derived.trace.ranges.get(name, REAL).limits, default)
        states = {LAST_STATE: {"state": derived.state_labels}} if self._outline.hidden else {}
        summaries = list(derived.summaries(data).values())
        return DefinedParameters(own, states=states, source=self._source(data), summaries=summaries)

    def _likelihood(self, data: Observations) -> Likelihood:
        if self._outline.hidden:
            raise NotImplementedError("With hidden states, the likelihood has no closed form.")
        derived = self._source(data)()
        return Likelihood(derived.kernel, derived.series_data(data))

    def _marginal(self, data: Observations) -> Marginal:
        from bayests.models.steps.hidden import marginal

        if not self._outline.hidden:
            return super()._marginal(data)
        return marginal(self._source(data)(), data, self._parameters(data))

    def _advance(
        self, data: Observations, draws: Draws, seen: int, rng: Rng
    ) -> tuple[Floats, Draws] | None:
        from bayests.models.steps.hidden import advance

        return advance(self._source(data)(), data, draws, seen, rng)

    def _graph(
        self, data: Observations, parameters: Parameters, with_states: bool = False
    ) -> "pm.Model":
        from bayests.models.steps.graph import build

        _check_current(self)
        derived, rows = self._source(data)(), self._modelled(data)
        return build(self._function, self.priors, derived, data, rows, with_states)

    def _state_form(self, data: Observations, parameters: Parameters) -> StateForm | None:
        return DefinedForm(self, data, parameters) if self._source(data)().trace.state else None

    def _sample(self, data: Observations, parameters: Parameters, settings: Settings) -> Samples:
        from bayests.models.steps.sampling import sample

        assert isinstance(parameters, DefinedParameters)
        return sample(self._source(data)(), data, parameters, settings)

    def _predict(
        self, data: Observations, draws: Draws, origins: Ints, horizon: int, rng: Rng
    ) -> Prediction:
        from bayests.models.steps.forecast import predict

        return predict(self._source(data), data, draws, origins, horizon, rng)

    def _states(self, data: Observations, draws: Draws, rng: Rng) -> dict[str, Floats]:
        from bayests.models.steps.forecast import states_at
        from bayests.models.steps.rows import joined

        derived = self._source(data)()
        if not derived.trace.state:
            return {}
        if not self._outline.hidden:
            times = np.arange(self._outline.lags, len(data.y))
            paths = states_at(derived, data, draws, times, rng)[:, :, 0].swapaxes(0, 1)
        elif draws.keys() >= {*derived.path_names}:
            parts = [draws[name] for name in derived.path_names]
            paths = joined(parts, parts[0].shape[:2])
        else:
            raise InputError(f"These draws of {self._name} came without its hidden states.")
        return dict(zip(derived.state_labels, np.moveaxis(paths, -1, 0), strict=True))


def _nested(values: Any) -> Any:
    return tuple(map(_nested, values)) if isinstance(values, list) else values


def _check_current(model: DefinedModel) -> None:
    """Refuse to run a definition again if what it reads, such as a global, has changed."""
    model._check_unchanged(
        model._read_outline().fingerprint, str(model.definition).partition(" ")[2]
    )


@functools.lru_cache(maxsize=64)
def _derived(model: DefinedModel, series: tuple[int, ...]) -> "Derived":
    """Trace a model once in each process, whatever the data."""
    from bayests.models.steps.derived import Derived
    from bayests.models.steps.symbols import LOCK
    from bayests.models.steps.tracing import trace

    with LOCK:
        _check_current(model)
        try:
            return Derived(trace(model._function, model.priors, series))
        except InputError as error:
            given = f", given {series[0]} series" if series else ""
            raise InputError(f"In {model._name}{given}: {error}") from error.__cause__


@dataclass(frozen=True, kw_only=True, repr=False)
class BuiltInSteps(DefinedModel, abstract=True):
    """One of our own models, whose method ``_function`` is its definition.

    Its fields say all that there is to know of it, so a stored fit needs no digest.
    """

    definition: str | None = field(default=None, init=False, repr=False, compare=False)

    def _check_unchanged(self, fingerprint: str, libraries: str) -> None:
        pass
