"""What a sampler is asked for, and what it gives back."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np

from bayests._limits import DRAWS, check_draws, check_size
from bayests._random import resolve_seed
from bayests._spec import FrozenMap
from bayests._typing import Floats
from bayests.errors import check_choice, check_count, check_flag, check_probability

LAPLACE = "laplace"
"""An approximation, and so not among any model's ``samplers``."""


def available_cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`, checked."""

    sampler: str
    draws: int
    tune: int
    chains: int
    thin: int
    seed: int
    target_accept: float | Literal["auto"]
    cores: int
    progress: bool

    @classmethod
    def checked(
        cls,
        *,
        sampler: str = "auto",
        draws: int = 1000,
        tune: int = 1000,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        target_accept: float | Literal["auto"] = "auto",
        cores: int | None = None,
        progress: bool = True,
    ) -> "Settings":
        """Check each argument, and fill in the seed and the cores."""
        if not (isinstance(target_accept, str) and target_accept == "auto"):
            target_accept = check_probability("target_accept", target_accept)
        settings = cls(
            sampler=sampler,
            draws=check_count("draws", draws),
            tune=check_count("tune", tune, minimum=0),
            chains=check_count("chains", chains),
            thin=check_size("thin", thin, DRAWS),
            seed=resolve_seed(seed),
            target_accept=target_accept,
            cores=available_cores() if cores is None else check_count("cores", cores),
            progress=check_flag("progress", progress),
        )
        check_draws(settings.draws, settings.chains, settings.tune)
        return settings

    @classmethod
    def of(cls, sampling: Mapping[str, Any]) -> "Settings":
        """Check the arguments that a function passes on to `Model.fit`, and their names too."""
        for name in sampling:
            check_choice("argument", name, [field.name for field in fields(cls)])
        return cls.checked(**sampling)

    @property
    def iterations(self) -> int:
        """The length of one chain, warm-up included."""
        return self.tune + self.draws * self.thin

    def record(self) -> dict[str, str | int | float]:
        """Give the settings that decide the draws."""
        return {k: v for k, v in vars(self).items() if k not in ("cores", "progress")}


class Samples(NamedTuple):
    """Arrays by name, each (chain, draw, ...)."""

    posterior: dict[str, Floats]
    stats: dict[str, np.ndarray]
    latent: Mapping[str, Floats] = FrozenMap()
    """What a forecast needs beside the parameters, where states cannot be integrated out."""
