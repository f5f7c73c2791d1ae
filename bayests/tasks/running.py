"""Handing tasks to an executor: the caller's, a Dask cluster's, or local processes."""

import itertools
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, cast

from threadpoolctl import threadpool_limits

from bayests._inputs import ExecutorLike
from bayests._limits import WORKERS, check_size
from bayests.errors import InputError, Message, WorkerError, collecting, warn
from bayests.tasks.checkpoints import Checkpoints

type Task[T] = Callable[[], T]

_IN_FLIGHT = 1024  # enough to keep a cluster busy, and few enough to hold
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def as_executor(given: Any, workers: int | None = None) -> Executor | None:
    """Check where work is to run. A Dask client gives its own executor."""
    if workers is not None:
        check_size("workers", workers, WORKERS)
        if given is not None:
            raise InputError("Give either a number of local workers or an executor, not both.")
    if hasattr(given, "get_executor"):
        return given.get_executor(pure=False)
    if given is not None and not callable(getattr(given, "submit", None)):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {given!r}."
        )
    return given


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield a client of the Dask scheduler at an address, or None if there is no address."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'bayests[dask]'.") from None
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        yield client


def completed[K, T](
    tasks: Iterable[tuple[K, Task[T]]], executor: Executor | None = None, workers: int = 1
) -> Generator[tuple[K, T | WorkerError]]:
    """Yield each task's label and result as it finishes. Tasks are drawn only as they are needed.

    A task that kills its worker every time gives a `WorkerError` for a result. Any exception that
    a task raises is raised here. Linear algebra gets one thread, so that its rounding is the same
    wherever a task runs.
    """
    with threadpool_limits(1, "blas"):
        if executor is not None:
            yield from _on(executor, iter(tasks), _IN_FLIGHT, {})
        elif workers > 1:
            yield from _on_processes(iter(tasks), workers)
        else:
            yield from ((label, task()) for label, task in tasks)


def _on_one_thread[T](task: Task[T]) -> T:
    """Carry the limit to a worker process. It stays, since other tasks may be running there."""
    threadpool_limits(1, "blas")
    return task()


def _on[K, T](
    executor: Executor,
    tasks: Iterator[tuple[K, Task[T]]],
    most: int,
    unfinished: dict[K, Task[T]],
) -> Iterator[tuple[K, T | WorkerError]]:
    running: dict[Future[T], K] = {}
    try:
        while True:
            for label, task in itertools.islice(tasks, most - len(running)):
                unfinished[label] = task
                running[executor.submit(_on_one_thread, task)] = label
            if not running:
                return
            done = wait(running, timeout=0.5, return_when=FIRST_COMPLETED).done
            for future in sorted(done, key=lambda future: future.exception() is not None):
                label = running.pop(future)
                gave_up = type(future.exception()).__name__ == "KilledWorker"  # Dask has retried.
                result = _fatal() if gave_up else future.result()
                del unfinished[label]
                yield label, result
    finally:
        for future in running:
            future.cancel()


def _on_processes[K, T](
    tasks: Iterator[tuple[K, Task[T]]], workers: int
) -> Iterator[tuple[K, T | WorkerError]]:
    """A dead worker breaks its whole pool. Each task that it held is then tried alone."""
    while True:
        unfinished: dict[K, Task[T]] = {}
        try:
            with pool(workers) as some:
                yield from _on(some, tasks, 2 * workers, unfinished)
            return
        except BrokenExecutor:
            pass
        while unfinished:
            try:
                with pool(1) as one:
                    yield from _on(one, iter(list(unfinished.items())), 1, unfinished)
            except BrokenExecutor:
                label = next(iter(unfinished))
                del unfinished[label]
                yield label, _fatal()


@contextmanager
def pool(workers: int, start: Callable[[], None] | None = None) -> Iterator[Executor]:
    """Yield local processes. Unlike the standard library's, they do not rerun the user's script."""
    from loky import ProcessPoolExecutor

    # loky would take a worker's compiled code for a leak of memory, and restart it.
    environment = _ONE_THREAD | {"MPLBACKEND": "agg", "LOKY_MAX_MEMORY_LEAK_SIZE": "4e9"}
    processes = ProcessPoolExecutor(
        workers, env=environment, initializer=_follow, initargs=(os.getpid(), start)
    )
    try:
        yield processes
    finally:
        processes.shutdown(kill_workers=True)


def _follow(parent: int, start: Callable[[], None] | None) -> None:
    """In a worker: leave Ctrl-C to the run, and stop if the run is killed."""
    import signal
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    if start is not None:
        start()


def _fatal() -> WorkerError:
    return WorkerError("Its worker died each time that it was tried, perhaps for lack of memory.")


def results(
    tasks: Sequence[tuple[str, Task[Any]]],
    executor: ExecutorLike | None,
    checkpoints: Checkpoints,
    records: Iterable[type] = (),
    advance: Callable[[int], None] = lambda done: None,
    order: Iterable[int] | None = None,
) -> list[Any]:
    """Give the result of every task: found under its digest, or else made and saved.

    The tasks are begun in ``order``. Their results, and any warnings, come in the tasks' own.
    """
    found = [checkpoints.get(key, records) for key, _ in tasks]
    order, warned = range(len(tasks)) if order is None else order, {}
    wanted = [(i, partial(_with_warnings, tasks[i][1])) for i in order if found[i] is None]
    with closing(completed(wanted, as_executor(executor))) as finished:
        for done, (i, result) in enumerate(finished, len(tasks) - len(wanted) + 1):
            if isinstance(result, WorkerError):
                raise result
            found[i], warned[i] = result
            checkpoints.put(tasks[i][0], found[i])
            advance(done)
    for i in sorted(warned):
        for message in warned[i]:
            warn(message, cast(Message, message).category)
    return found


def _with_warnings[T](task: Task[T]) -> tuple[T, list[str]]:
    with collecting() as messages:
        return task(), messages
