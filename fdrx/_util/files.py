"""Writing a file so that it is either whole or as it was."""

import os
import secrets
import shutil
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]

_drafts = set[Path]()


@contextmanager
def atomic_write(path: PathLike, is_large: bool = False) -> Iterator[BinaryIO]:
    """Write beside `path`, and take its place only once everything is on the disk."""
    if Path(path).exists() and not Path(path).is_file():  # A device or a pipe cannot be replaced.
        with open(path, "wb") as stream:
            yield stream
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    _drafts.add(draft)
    try:
        with draft.open("xb") as file:
            with _keeping_up(file) if is_large else nullcontext():
                yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise
    finally:
        draft.unlink(missing_ok=True)
        _drafts.discard(draft)


def remove_drafts() -> None:
    """For a process that is about to end without unwinding."""
    for draft in list(_drafts):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _keeping_up(file: BinaryIO) -> Iterator[None]:
    """Send a file to the disk while it is being written, so that the end has little to wait for."""
    done, descriptor = threading.Event(), file.fileno()

    def keep_up() -> None:
        while not done.wait(0.1):
            os.fsync(descriptor)

    with ThreadPoolExecutor(1) as pool:
        try:
            syncing = pool.submit(keep_up)
            yield
        finally:
            done.set()
    syncing.result()  # The system reports a failed write only once.
