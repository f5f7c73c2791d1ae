"""Random streams: one seed, and an independent stream for each use of it."""

import secrets
import zlib

import numpy as np

from bayests._typing import Rng
from bayests.errors import check_count


def resolve_seed(seed: int | None) -> int:
    """Check a seed, or make one, so that every result can record the seed that repeats it."""
    return secrets.randbits(32) if seed is None else check_count("seed", seed, minimum=0)


def stream(seed: int, purpose: str, *key: int) -> Rng:
    """Give the generator for one purpose, such as chain 2 of a fit.

    Streams are named, not handed out in order, so that no result depends on what ran before it,
    and a forecast with ``seed=1`` shares no random numbers with a fit with ``seed=1``.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *key))
    return np.random.Generator(np.random.PCG64(sequence))
