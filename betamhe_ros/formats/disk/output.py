"""Results are written whole or not at all, and never over an input or a file of the user's own."""

from __future__ import annotations

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from betamhe_ros.errors import InputError
from betamhe_ros.formats.disk.authorship import (
    RECORD,
    Author,
    author,
    checksum,
    read_record,
    write_record,
)
from betamhe_ros.formats.disk.scratch import LOCK_FILE, remove_abandoned, scratch_folder

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_STAGING = ".unfinished-"


@contextmanager
def output_folder(
    out: str | Path, inputs: Iterable[str | Path | None] = (), names: Iterable[str] = ()
) -> Iterator[Path]:
    """A staging folder, whose files move into `out` if the block ends without an exception.

    `names` are files that will be written. Giving them refuses a clash before the work
    rather than after it. The staging folders of runs that were killed are removed.
    """
    out = Path(out).expanduser()
    sources = [Path(source).expanduser() for source in inputs if source]
    cleanup = ExitStack()
    with _refusing_os_errors(out):
        if out.exists() and not out.is_dir():
            raise InputError(f"cannot write to {out}: it is a file, not a folder")
        if clash := _clash(out, names, sources):
            raise InputError(clash)
        created = [folder for folder in (out, *out.parents) if not folder.exists()]
        out.mkdir(parents=True, exist_ok=True)
        staging = cleanup.enter_context(scratch_folder(_STAGING, out))
    try:
        yield staging
        with _refusing_os_errors(out), _locked(out):
            _deliver(staging, out, sources)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        raise
    finally:
        cleanup.close()
        with suppress(OSError):  # a folder that holds anything stays
            for folder in created:
                folder.rmdir()


def remove_unfinished(out: Path) -> None:
    """Remove what killed runs have left in `out`, and `out` if it is empty."""
    remove_abandoned(_STAGING, out)
    with suppress(OSError):
        out.rmdir()


def destination(folder: Path) -> Path:
    """Where the files of a staging folder end up. Any other folder is its own."""
    return destination(folder.parent) if folder.name.startswith(_STAGING) else folder


def _deliver(staging: Path, out: Path, sources: list[Path]) -> None:
    files = [file for file in sorted(staging.iterdir()) if file.name not in (RECORD, LOCK_FILE)]
    new = {file.name: [checksum(file)] for file in files}
    if not new:
        return
    if clash := _clash(out, new, sources):  # it arose during the work, which is not lost for that
        kept = staging.rename(_unused(out, "new-results"))
        (kept / LOCK_FILE).unlink()
        raise InputError(f"{clash}. This run's results are in {kept}")
    if doubtful := [name for name in new if author(out / name) is Author.LIKELY_WE]:
        (earlier := _unused(out, "earlier-results")).mkdir()
        for name in doubtful:
            (out / name).rename(earlier / name)
    # While the files move, the record vouches for both sets, in case the power fails.
    old = read_record(out)
    write_record(out, {**old, **{name: old.get(name, []) + new[name] for name in new}}, staging)
    for name in new:
        (staging / name).replace(out / name)
    write_record(out, {**old, **new}, staging)


def _clash(out: Path, names: Iterable[str], sources: list[Path]) -> str:
    """Why files of these names must not be written, or nothing."""
    targets = [out / name for name in names if os.path.lexists(out / name)]
    for target in targets:
        if target.is_dir():
            return f"cannot write {target}: a folder has that name"
        if target.exists() and any(path.exists() and target.samefile(path) for path in sources):
            return f"{target} is an input and would be overwritten; choose another --out"
    theirs = [str(target) for target in targets if author(target) is Author.USER]
    if not theirs:
        return ""
    them = "it" if len(theirs) == 1 else "them"
    return (
        f"{' and '.join(theirs)} would be overwritten, and betamhe did not write {them} or you "
        f"have edited {them} since; choose another --out, or move {them} away"
    )


def _unused(out: Path, stem: str) -> Path:
    number = 1
    while os.path.lexists(folder := out / f"{stem}-{number}"):
        number += 1
    return folder


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Runs that end at once in one folder take turns, where the file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _refusing_os_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
