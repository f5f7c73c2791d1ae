"""A folder of finished work, from which a run resumes."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from bayests._files import PathLike, check_folder_target, clear_leftovers, replacing_file
from bayests.errors import InputError, StorageError, warn
from bayests.tasks.packing import NewerFormatError, pack, unpack

_CHECKPOINT = re.compile(r"[0-9a-f]{64}\.piece")
_SCRATCH = re.compile(r"\.[0-9a-f]{64}\.piece\.[0-9a-f]{8}\.tmp")
_LOCK = "lock"


class Checkpoints:
    """Results by the digest of their request. With no folder, nothing is kept.

    Attributes
    ----------
    reused, saved
        How many results this run has found, and added.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.reused = self.saved = 0
        self._wanted: set[str] = set()

    def get(self, key: str, records: Iterable[type] = ()) -> Any:
        """Give a saved result, or None. A damaged one is named in a warning, and not used."""
        self._wanted.add(name := f"{key}.piece")
        if self.folder is None or not (self.folder / name).exists():
            return None
        try:
            result = unpack(self.folder / name, records)
        except NewerFormatError:
            raise
        except StorageError as error:
            warn(f"{error} Its work is done again.")
            return None
        self.reused += 1
        return result

    def put(self, key: str, result: Any) -> None:
        """Save a result, whole or not at all."""
        if self.folder is None:
            return
        try:
            with replacing_file(self.folder / f"{key}.piece") as scratch:
                scratch.write_bytes(pack(result))
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot save to {self.folder}: {error.strerror or error}. "
                "What was finished is kept, and the same run resumes from it.",
            ) from None
        self.saved += 1

    def prune(self) -> None:
        """Delete the results that this run did not ask for."""
        for path in self.folder.iterdir() if self.folder else ():
            if _CHECKPOINT.fullmatch(path.name) and path.name not in self._wanted:
                path.unlink()


def check_resumable(resume: object, seed: int | None) -> None:
    """Refuse to save work that no later call could ask for."""
    if resume is not None and seed is None:
        raise InputError("resume= needs a seed, so that a later call asks for the same work.")


@contextmanager
def resuming(out: Path) -> Iterator[Checkpoints]:
    """Hold a folder of results for a command, with its checkpoints in a folder beside it."""
    target = check_folder_target(out)
    with holding(target.with_name(f"{target.name}.pieces")) as checkpoints:
        clear_leftovers(target)
        yield checkpoints
        checkpoints.prune()


@contextmanager
def holding(folder: "PathLike | Checkpoints | None") -> Iterator[Checkpoints]:
    """Take a folder of checkpoints for one run. The system frees its lock if the run is killed."""
    if folder is None or isinstance(folder, Checkpoints):
        yield folder or Checkpoints()
        return
    import filelock

    try:
        path = Path(folder).expanduser().resolve()
    except TypeError:
        raise InputError(f"resume must be the path of a folder, not {folder!r}.") from None
    if path.is_file():
        raise InputError(f"Cannot keep finished work in {folder}: it is a file. Name a folder.")
    path.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(path / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait for it to end, or name another folder."
        ) from None
    try:
        for entry in path.iterdir():
            if _SCRATCH.fullmatch(entry.name):
                entry.unlink()
        yield Checkpoints(path)
    finally:
        if not any(entry.name != _LOCK for entry in path.iterdir()):  # Nothing came of the run.
            with suppress(OSError):
                (path / _LOCK).unlink(missing_ok=True)
                path.rmdir()
        lock.release()
