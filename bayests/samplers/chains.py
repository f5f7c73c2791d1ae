"""Compiled chains on threads, with a stream each, progress, and Ctrl-C."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any, Self

import numpy as np

from bayests._random import stream
from bayests.kernels.compiler import compile_for
from bayests.kernels.metropolis import DONE, STOP
from bayests.samplers.progress import Progress
from bayests.samplers.settings import Settings


class Chains:
    """Runs a kernel once for each chain, as often as the stages of a sampler need.

    The kernel's last two arguments are the chain's generator and its pulse (see
    `kernels.metropolis`). The main thread only waits, so that it can hear an interrupt.
    """

    def __init__(self, settings: Settings) -> None:
        self.rngs = [stream(settings.seed, "chain", i) for i in range(settings.chains)]
        self._pulses = np.zeros((settings.chains, 16), np.int64)  # a cache line apart
        self._pool = ThreadPoolExecutor(min(settings.cores, settings.chains))
        total = settings.chains * settings.iterations
        self._progress = Progress(f"Sampling ({settings.sampler})", total, settings.progress)
        self._compiled: set[Callable[..., None]] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pulses[:, STOP] = 1
        self._pool.shutdown(cancel_futures=True)
        self._progress.__exit__(*error)

    def lengthen(self, iterations: int) -> None:
        """Tell the progress bar that each chain will run for longer than the settings say."""
        self._progress.total += len(self.rngs) * iterations

    def run(self, kernel: Callable[..., None], arguments: Sequence[tuple[Any, ...]]) -> None:
        """Run ``kernel`` with each chain's arguments, and wait for all of them."""
        calls = [(*a, *own) for a, *own in zip(arguments, self.rngs, self._pulses, strict=True)]
        if kernel not in self._compiled:
            compile_for(kernel, *calls[0])
            self._compiled.add(kernel)
        running = {self._pool.submit(kernel, *call) for call in calls}
        while running:
            finished, running = wait(running, timeout=0.1, return_when=FIRST_EXCEPTION)
            for future in finished:
                future.result()
            self._progress.update(int(self._pulses[:, DONE].sum()))
