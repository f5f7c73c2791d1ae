"""A progress bar that shows itself only when a run turns out to be long, and word of compiling."""

import html
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from bayests.kernels.compiler import on_compiling

PATIENCE = 1.0  # seconds before anything is shown
_LOG_EVERY = 10.0  # seconds between lines, where the output is a file
COMPILING = (
    "Compiling. This takes some seconds for each family of models, and happens only once, since "
    "the result is kept on disk."
)
untold: list[Any] = [threading.Lock()]
"""Locks that are taken, for good, when the user is told: this process's, and any that it shares."""


def tell_of_compiling() -> None:
    """Say that kernels are being compiled, unless that has been said."""
    if all([lock.acquire(False) for lock in untold]):  # noqa: C419 - each must be taken
        print(COMPILING, file=sys.stderr, flush=True)


def join_in_telling(lock: Any) -> None:
    """In a worker: tell of any compiling, unless another process that has this lock did."""
    untold.append(lock)
    on_compiling.append(tell_of_compiling)


@contextmanager
def telling_of_compiling(enabled: bool) -> Iterator[None]:
    """Say so, if a kernel has to be compiled meanwhile."""
    listeners = [tell_of_compiling] * enabled
    on_compiling.extend(listeners)
    try:
        yield
    finally:
        for listener in listeners:
            on_compiling.remove(listener)


class Progress:
    """Shows a count in a notebook, in a terminal, or as an occasional line in a log."""

    def __init__(self, title: str, total: int, enabled: bool) -> None:
        self._title, self.total, self._enabled = title, total, enabled
        self._started = self._logged = time.monotonic()
        self._bar: Any = None
        self._cell: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()
        if self._cell is not None:
            self._cell.update({"text/plain": "", "text/html": ""}, raw=True)

    def update(self, done: int) -> None:
        """Say how much is done. Call it from the main thread."""
        now = time.monotonic()
        if not self._enabled or now - self._started < PATIENCE:
            return
        text = f"{self._title}: {done / self.total:.0%} after {now - self._started:.0f} s"
        if _in_notebook():
            self._show_in_notebook(done, text)
        elif sys.stderr.isatty():
            self._show_in_terminal(done)
        elif now - self._logged >= _LOG_EVERY:
            self._logged = now
            print(text, file=sys.stderr)

    def _show_in_notebook(self, done: int, text: str) -> None:
        from IPython.display import display

        bar = f'<progress value="{done}" max="{self.total}"></progress> {html.escape(text)}'
        content = {"text/plain": text, "text/html": bar}
        if self._cell is None:
            self._cell = display(content, raw=True, display_id=True)
        else:
            self._cell.update(content, raw=True)

    def _show_in_terminal(self, done: int) -> None:
        if self._bar is None:
            from rich import console, markup, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), transient=True)
            self._bar.add_task(markup.escape(self._title), total=self.total, completed=done)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, total=self.total)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
