"""Work on each posterior draw, spread over threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from bayests._typing import Rng
from bayests.samplers.settings import available_cores

_BLOCK = 125  # draws. Fixed, so that the numbers do not depend on the cores.


def in_blocks(n: int, rng: Rng, work: Callable[[slice, Rng], None]) -> None:
    """Call ``work`` on slices that cover n draws, each with a generator of its own."""
    blocks = [slice(start, min(start + _BLOCK, n)) for start in range(0, n, _BLOCK)]
    first, *rest = zip(blocks, rng.spawn(len(blocks)), strict=True)
    work(*first)  # Any compiling happens here, where Ctrl-C is heard.
    pool = ThreadPoolExecutor(available_cores())
    try:
        for future in [pool.submit(work, *pair) for pair in rest]:
            future.result()
    finally:
        pool.shutdown(cancel_futures=True)
