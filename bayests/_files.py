"""Writing files and folders so that a failure leaves the earlier result whole."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayests.errors import InputError

type PathLike = str | os.PathLike[str]

_MANIFEST = ".bayests-files"


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.{suffix}")


def check_file_target(path: PathLike) -> Path:
    """Refuse a place that cannot take a file, before the work of filling it."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder.")
    target.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only.")
    return target


@contextmanager
def replacing_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, which becomes ``path`` in one step if the block succeeds."""
    target = check_file_target(path)
    scratch = _beside(target, "tmp")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def replacing_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder, which becomes ``path`` if the block succeeds.

    An earlier result is replaced whole. Files that the user added to it are carried over, and a
    folder that holds other things but no result is refused.
    """
    target = check_folder_target(path)
    scratch = _beside(target, "tmp")
    scratch.mkdir(parents=True)
    try:
        yield scratch
        (scratch / _MANIFEST).write_text("\n".join(sorted(_files_in(scratch))), encoding="utf-8")
        check_folder_target(path)
        if target.exists():
            _carry_over(target, scratch)
            _swap(scratch, target)
        else:
            scratch.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def clear_leftovers(target: Path) -> None:
    """Tidy up after a run killed while writing a file or a folder. No other may be writing it."""
    ours = re.compile(rf"\.{re.escape(target.name[:100])}\.[0-9a-f]{{8}}\.(tmp|old)")
    for entry in target.parent.iterdir():
        if (found := ours.fullmatch(entry.name)) and entry.is_dir():
            if found[1] == "old" and not target.exists():
                entry.rename(target)
            else:
                shutil.rmtree(entry, ignore_errors=True)
        elif found and found[1] == "tmp":
            entry.unlink(missing_ok=True)


def check_folder_target(shown: PathLike) -> Path:
    """Refuse a place that cannot take a folder of results, before the work of filling it."""
    target = Path(shown).expanduser().resolve()
    if Path.cwd().is_relative_to(target):
        raise InputError(f"Cannot write results to {shown}, the working folder. Name a new folder.")
    if target.is_file():
        raise InputError(f"Cannot write results to {shown}: it is a file. Name a folder.")
    if target.exists() and any(target.iterdir()) and not (target / _MANIFEST).exists():
        raise InputError(
            f"{shown} holds files that are not a bayests result. Name a new or empty folder."
        )
    return target


def _files_in(folder: Path) -> set[str]:
    entries = (p for p in folder.rglob("*") if p.is_symlink() or not p.is_dir())
    return {entry.relative_to(folder).as_posix() for entry in entries}


def _carry_over(old: Path, new: Path) -> None:
    manifest = old / _MANIFEST
    ours = manifest.read_text(encoding="utf-8").splitlines() if manifest.exists() else []
    for name in _files_in(old) - {*ours, _MANIFEST}:
        copy = new / name
        while copy.exists():
            copy = copy.with_name(f"{copy.name}.yours")
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(old / name, copy, follow_symlinks=False)


def _swap(new: Path, target: Path) -> None:
    retired = _beside(target, "old")
    try:
        target.rename(retired)
        new.rename(target)
    finally:
        if not target.exists():
            retired.rename(target)
    shutil.rmtree(retired, ignore_errors=True)
