"""Local processes, on which the models of a large analysis compile, sample and draw at once."""

import functools
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from bayests.samplers.progress import join_in_telling, telling_of_compiling, untold
from bayests.tasks.running import pool


@contextmanager
def local_workers(n: int, progress: bool) -> Iterator[Executor | None]:
    """Yield a pool, unless one worker is asked for. Word of compiling comes once from them all."""
    if n < 2:
        with telling_of_compiling(progress):
            yield None
        return
    from loky.backend import get_context

    shared = get_context("loky").Lock()
    if untold[0].locked() or not progress:
        shared.acquire()
    untold.append(shared)
    try:
        start = functools.partial(join_in_telling, shared)
        with telling_of_compiling(progress), pool(n, start) as workers:
            yield workers
    finally:
        untold.remove(shared)
