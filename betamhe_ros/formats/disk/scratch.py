"""Temporary folders that do not stay for good when their process is killed.

A process locks a file in each of its folders, and the kernel lets go of the lock however the
process ends. So a folder whose file can be locked is abandoned, and the next process removes it.
"""

from __future__ import annotations

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOCK_FILE = ".in-use"
_PREFIX = "betamhe-scratch-"


@contextmanager
def scratch_folder(prefix: str = _PREFIX, parent: Path | None = None) -> Iterator[Path]:
    """Give a new folder in `parent`, or among the system's temporary files, and remove it after."""
    parent = parent or Path(tempfile.gettempdir())
    remove_abandoned(prefix, parent)
    folder, descriptor = _new_locked_folder(prefix, parent)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
        os.close(descriptor)


def remove_abandoned(prefix: str, parent: Path) -> None:
    """Remove this user's scratch folders that no process holds.

    A file system with no locks cannot tell which those are, and keeps them all.
    """
    for folder in parent.glob(prefix + "*"):
        with suppress(OSError):
            if folder.is_symlink() or folder.stat().st_uid != os.geteuid():
                continue
            descriptor = _open_lock(folder)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder, ignore_errors=True)
            finally:
                os.close(descriptor)


def _new_locked_folder(prefix: str, parent: Path) -> tuple[Path, int]:
    """Another process may remove a new folder before it is locked, so try until one stays."""
    while True:
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
        try:
            descriptor = _open_lock(folder)
        except FileNotFoundError:
            continue
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        if os.fstat(descriptor).st_nlink:
            return folder, descriptor
        os.close(descriptor)


def _open_lock(folder: Path) -> int:
    return os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
