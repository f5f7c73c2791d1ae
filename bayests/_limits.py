"""The sizes past which work is refused, before it can exhaust the memory."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

from bayests.errors import InputError, check_count

FILE_BYTES = 1_000_000_000
FILE_CELLS = 100_000_000
FILE_COLUMNS = 20_000
DRAWS = 10_000_000
CHAINS = 1_000
HORIZON = 100_000
STATES = 1_000
NUMBERS = 500_000_000  # in one array of draws
ORDER = 1_000  # of a recursion, in lags
REGIMES = 30
SEASONS = 10_000
REPLICATIONS = 1_000_000
WORKERS = 1_000
NESTING = 30  # of lists and tables in an analysis file

_PER_DRAW = 200  # bytes, for a model of a few parameters with its statistics and diagnostics


def in_bytes(n: float) -> str:
    """Word an amount of memory."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if n < 999.5:
            return f"{n:.3g} {unit}"
        n /= 1000
    return f"{n:.3g} PB"


def check_limit(what: str, size: int, limit: int, memory: float, remedy: str) -> None:
    """Refuse a size past its limit, with the bytes that it would need and what to change."""
    if size > limit:
        raise InputError(
            f"Too many {what}: {size:,}, and the limit is {limit:,}. "
            f"That would need about {in_bytes(memory)} of memory. {remedy}"
        )


def check_size(name: str, value: object, limit: int, minimum: int = 1) -> int:
    """Return an argument that sets a size as an int, if it is a whole number within its limit."""
    if (size := check_count(name, value, minimum)) > limit:
        raise InputError(f"{name} is too large: {size:,}, and the limit is {limit:,}.")
    return size


def listed(name: str, values: Iterable[Any], limit: int = HORIZON) -> list[Any]:
    """List what may be a vast range, without first building it."""
    if len(found := list(itertools.islice(values, limit + 1))) > limit:
        raise InputError(f"{name} has too many entries: the limit is {limit:,}.")
    return found


def check_draws(draws: int, chains: int, tune: int) -> None:
    """Refuse chains that would be too long or too many, whatever the model."""
    fewer = "Lower draws or chains; thin= runs a longer chain in the same memory."
    check_limit("draws", draws * chains, DRAWS, _PER_DRAW * draws * chains, fewer)
    check_limit("steps of warm-up", tune, DRAWS, _PER_DRAW * tune * chains, "Lower tune.")
    check_limit("chains", chains, CHAINS, _PER_DRAW * (draws + tune) * chains, "Lower chains.")


def check_numbers(what: str, shape: Mapping[str, int], remedy: str) -> None:
    """Refuse an array that is too large, given the name and the length of each of its axes."""
    size = math.prod(shape.values())
    axes = " by ".join(f"{n:,} {name}" for name, n in shape.items() if n > 1)
    check_limit(f"numbers in {what} ({axes})", size, NUMBERS, 8 * size, remedy)


def check_horizon(horizon: int, draws: int, series: int = 1) -> None:
    """Refuse a forecast that is too long."""
    memory = 8 * horizon * draws * series
    check_limit("steps ahead", horizon, HORIZON, memory, "Shorten the horizon.")
    shape = {"draws": draws, "steps": horizon, "series": series}
    check_numbers("the forecast", shape, "Shorten the horizon, or fit with fewer draws.")


def check_paths(draws: int, times: int, states: int = 1) -> None:
    """Refuse draws of the states that are too many to hold."""
    shape = {"draws": draws, "times": times, "states": states}
    check_numbers("the states", shape, "Ask for fewer draws of each chain, as in draws=100.")


def check_states(
    n: int,
    remedy: str = "Use fewer lags, or for a long season a few harmonics: Fourier(period, 10).",
) -> int:
    """Refuse too long a state vector. A smoother holds a covariance for each time."""
    remedy = f"That is for each 1,000 rows. {remedy}"
    check_limit("states", n, STATES, 8 * 1000 * n**2, remedy)
    return n
