"""The models that the command line knows by a short name."""

import dataclasses
import re
from collections.abc import Sequence
from typing import Any

from bayests import priors
from bayests._spec import decode
from bayests.core.model import Model
from bayests.errors import InputError, check_choice
from bayests.models.average import Auto
from bayests.models.bekk import BEKK
from bayests.models.discount import DiscountDLM, DiscountGLM
from bayests.models.dlm import DLM
from bayests.models.dlm.components import Level, Seasonal, Trend
from bayests.models.garch import EWMA, GARCH
from bayests.models.glm import DynamicGLM
from bayests.models.multiprocess import MultiProcessDLM
from bayests.models.multivariate_dlm import MultivariateDLM
from bayests.models.multivariate_garch import MultivariateGARCH
from bayests.models.random_walk import RandomWalk
from bayests.models.rcar import DynamicRCAR, HierarchicalRCAR
from bayests.models.regimes import SETAR, MarkovSwitching
from bayests.models.sarima import SARIMA
from bayests.models.sv import StochasticVolatility
from bayests.models.var import BVAR
from bayests.models.vecm import VECM

PRESETS: dict[str, Model] = {
    "random-walk": RandomWalk(transform="log"),
    "random-walk-drift": RandomWalk(drift=True, transform="log"),
    "hierarchical-rcar": HierarchicalRCAR(transform="log"),
    "dynamic-rcar": DynamicRCAR(transform="log"),
    "local-level": DLM(Level(), transform="log"),
    "ewma": EWMA(transform="log-return"),
    "garch": GARCH(errors="student", transform="log-return"),
    "sv": StochasticVolatility(transform="log-return"),
    "switching-variance": MarkovSwitching(switching="variance", transform="log-return"),
}
STOCK_COMPARISON = tuple(PRESETS)
DEFAULT_MODEL, RISK_MODEL = "hierarchical-rcar", "garch"
MULTIVARIATE_COMPARISON = ("bvar", "random-walk")
PRESETS |= {
    "bvar": BVAR(4),
    "vecm": VECM(),
    "dcc": MultivariateGARCH(errors="student", transform="log-return"),
    "markov-switching": MarkovSwitching(),
    "setar": SETAR(2),
    "auto": Auto(),
}
_INDICES, _OUTPUT = ("eustockmarkets", ["dax", "cac"]), ("us_macro", ["realgdp", "realcons"])
_FLOW, _CASES, _MONTHS = ("nile", "flow"), ("polio", "cases"), ("airpassengers", "passengers")
TRIALS: dict[str, tuple[Model, str, str | list[str]]] = {
    **{name: (PRESETS[name], "eustockmarkets", "dax") for name in STOCK_COMPARISON},
    **{name: (PRESETS[name], *_OUTPUT) for name in ("bvar", "vecm")},
    **{name: (PRESETS[name], *_FLOW) for name in ("markov-switching", "setar")},
    "dcc": (PRESETS["dcc"], *_INDICES),
    "bekk": (BEKK("scalar", transform="log-return"), *_INDICES),
    "dlm": (DLM(Trend() + Seasonal(12), transform="log"), *_MONTHS),
    "sarima": (SARIMA((0, 1, 1), (0, 1, 1, 12), transform="log"), *_MONTHS),
    "glm": (DynamicGLM(Level(), family="poisson"), *_CASES),
    "multivariate-dlm": (MultivariateDLM(Level(), transform="log"), *_OUTPUT),
    "discount-dlm": (DiscountDLM(Level()), *_FLOW),
    "discount-glm": (DiscountGLM(Level()), *_CASES),
    "multi-process": (MultiProcessDLM(), *_FLOW),
}
"""For `bayests compile`: a model of each family, with a data set and the columns that suit it."""
_NOT_AS_FLAGS = {
    "Prior",
    "Anchored",
    "Cointegration",
    "Conjugate",
    "Dirichlet",
    "Each",
    "InverseWishart",
    "Litterman",
}


def preset(name: str, transform: str | None = None, given: Sequence[str] = ()) -> Model:
    """Make a model from its short name or its class's, with flags like ``tau=HalfNormal(0.05)``."""
    by_class = {type(model).__name__: key for key, model in reversed(PRESETS.items())}
    model = PRESETS[check_choice("model", by_class.get(name, name), PRESETS)]
    changes: dict[str, Any] = {"priors": {**model.priors, **dict(map(_assignment, given))}}
    if transform is not None:
        changes["transform"] = _transform(transform)
        if model.transform == "log-return" and transform == "log":  # It takes the log's steps.
            changes["transform"] = "log-return"
        if isinstance(model, RandomWalk) and transform == "log-return":  # They are its steps.
            changes["transform"] = "log"
    return dataclasses.replace(model, **changes)


def contenders(names: Sequence[str], transform: str | None) -> dict[str, Model]:
    """Make the named models, or else those of the stock comparison that suit the transform."""
    priced = transform in (None, "log", "log-return")
    suited = [k for k in STOCK_COMPARISON if priced or PRESETS[k].transform != "log-return"]
    return {name: preset(name, transform) for name in names or suited}


def models_with(option: str) -> str:
    """Name the classes that answer an option of an analysis. See `Traits.options`."""
    able = (type(model).__name__ for model in PRESETS.values() if option in model.traits.options)
    return " or ".join(dict.fromkeys(able))


def _transform(text: str) -> Any:
    if "=" in text:  # by column, as in gdp=log,cpi=log
        parts = (part.rpartition("=") for part in text.split(","))
        return {name.strip(): _transform(own.strip()) for name, _, own in parts}
    try:
        return float(text)
    except ValueError:
        return None if text.lower() == "none" else text


def _assignment(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), _prior(value.strip())
    except ValueError as error:
        cause = error if isinstance(error, InputError) else "Write tau=0.02 or lam=Normal(1,0.5)."
        raise InputError(f"Cannot read the prior {text!r}. {cause}") from None


def _prior(text: str) -> Any:
    call = re.fullmatch(r"(\w+)\((.*)\)", text)
    if call is None:
        return float(text)
    family = getattr(
        priors, check_choice("prior", call[1], sorted({*priors.__all__} - _NOT_AS_FLAGS))
    )
    if family in (priors.OnVariance, priors.Stationary, priors.Invertible):
        return family(_prior(call[2].strip()))
    names = [field.name for field in dataclasses.fields(family)]
    parts = [part.rpartition("=") for part in call[2].split(",")]
    if len(parts) > len(names):
        raise InputError(f"{call[1]} takes {', '.join(names)}.")
    pairs = zip(names, parts, strict=False)
    arguments = {p[0].strip() or n: _number(p[2]) for n, p in pairs}
    return decode({"type": call[1], "from": "bayests"} | arguments, call[1])


def _number(text: str) -> float:
    return int(text) if text.strip().isdigit() else float(text)
