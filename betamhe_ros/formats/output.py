"""Results are written whole or not at all, and never over an input."""

from __future__ import annotations

import errno
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from betamhe_ros.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def output_folder(
    out: str | Path, inputs: Iterable[str | Path | None] = (), names: Iterable[str] = ()
) -> Iterator[Path]:
    """A staging folder, whose files move into `out` if the block ends without an exception.

    `names` are files that will be written. Giving them refuses a clash before the work
    rather than after it.
    """
    out = Path(out).expanduser()
    sources = [Path(source).expanduser() for source in inputs if source]
    with _refusing_os_errors(out):
        if out.exists() and not out.is_dir():
            raise InputError(f"cannot write to {out}: it is a file, not a folder")
        _check_targets([out / name for name in names], sources)
        created = [folder for folder in (out, *out.parents) if not folder.exists()]
        out.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=out))
    try:
        yield staging
        with _refusing_os_errors(out):
            results = sorted(staging.iterdir())
            _check_targets([out / result.name for result in results], sources)
            for result in results:
                result.replace(out / result.name)
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise InputError(f"cannot write to {out}: {error.strerror}") from None
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):  # a folder that holds anything stays
            for folder in created:
                folder.rmdir()


@contextmanager
def _refusing_os_errors(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None


def _check_targets(targets: Iterable[Path], sources: list[Path]) -> None:
    for target in targets:
        if target.is_dir():
            raise InputError(f"cannot write {target}: a folder has that name")
        if target.exists() and any(path.exists() and target.samefile(path) for path in sources):
            raise InputError(f"{target} is an input and would be overwritten; choose another --out")
