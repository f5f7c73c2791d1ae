"""The random walk."""

from bayests.models.random_walk.model import RandomWalk

__all__ = ["RandomWalk"]
